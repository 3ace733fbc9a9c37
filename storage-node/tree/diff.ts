import type { Bytes } from "../store/bytes.js";
import type { Store } from "../store/store.js";
import type { Entry } from "./tree.js";

/** A key that the two trees do not agree on. Either side may lack it. */
export interface Difference {
  key: Bytes;
  before?: Entry;
  after?: Entry;
}

/**
 * The differences between two trees that hold still, in key order. It never enters a node that they share, so it
 * takes time in proportion to the change. It also yields nothing now and then, so that its caller can rest.
 */
export function* diffTrees(
  store: Store,
  beforeRoot: number,
  afterRoot: number,
): Generator<Difference | undefined> {
  const sides = [beforeRoot, afterRoot].map((root) => ({ level: store.nodes.get(root).level, ids: [root] }));
  for (let level = Math.max(...sides.map((side) => side.level)); ; level--) {
    const current = sides.filter((side) => side.level === level);
    const idSets = current.map(({ ids }) => new Set(ids));
    for (const [i, side] of current.entries()) side.ids = side.ids.filter((id) => !idSets[1 - i]?.has(id));
    if (level === 0) break;
    for (const side of current) {
      const parents = side.ids;
      [side.level, side.ids] = [level - 1, []];
      for (const id of parents) yield void side.ids.push(...store.nodes.get(id).refs);
    }
  }

  const [olds, news] = [entriesIn(store, sides[0]!.ids), entriesIn(store, sides[1]!.ids)];
  const next = (entries: Generator<Entry, undefined>): Entry | undefined => entries.next().value;
  for (let before = next(olds), after = next(news); before ?? after;) {
    if (before && (!after || before.key < after.key)) {
      yield { key: before.key, before };
      before = next(olds);
    } else if (after && before?.key !== after.key) {
      yield { key: after.key, after };
      after = next(news);
    } else {
      const isSame = before!.value === after!.value && before!.ref === after!.ref;
      yield isSame ? undefined : { key: after!.key, before, after };
      [before, after] = [next(olds), next(news)];
    }
  }
}

function* entriesIn(store: Store, leaves: number[]): Generator<Entry, undefined> {
  for (const id of leaves) {
    const { keys, values, refs } = store.nodes.get(id);
    for (const [i, key] of keys.entries()) yield { key, value: values[i]!, ref: refs[i]! };
  }
}
