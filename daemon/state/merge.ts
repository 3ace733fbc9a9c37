/** The first `limit` of several sorted runs together. It reads no further in any run than it must. */
export function mergeRuns<T>(runs: Iterable<T>[], precedes: (a: T, b: T) => boolean, limit: number): T[] {
  const iterators = runs.map((run) => run[Symbol.iterator]());
  try {
    const heads = iterators.map((iterator) => iterator.next() as IteratorResult<T, undefined>);
    const merged: T[] = [];
    while (merged.length < limit) {
      let best: { index: number; value: T } | undefined;
      for (const [index, { done, value }] of heads.entries()) {
        if (!done && (!best || precedes(value, best.value))) best = { index, value };
      }
      if (!best) break;
      merged.push(best.value);
      heads[best.index] = iterators[best.index]!.next();
    }
    return merged;
  } finally {
    // Each holds an LMDB cursor.
    for (const iterator of iterators) iterator.return?.();
  }
}
