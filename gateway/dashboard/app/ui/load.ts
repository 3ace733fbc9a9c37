import { useEffect, useMemo, useState } from "preact/hooks";
import { Store, useStore } from "./store.js";

const generation = new Store(0);

/** Loads all that is on the page again. Call after any change. */
export function reloadAll(): void {
  generation.set(generation.value + 1);
}

export interface Loaded<T> {
  value?: T;
  error?: unknown;
}

/** Loads when `inputs` change, and at each `reloadAll`, during which the last value stays. */
export function useLoad<T>(
  load: (signal: AbortSignal) => Promise<T>,
  inputs: unknown[],
  round = 0,
): Loaded<T> {
  const subject = useMemo(() => ({}), inputs);
  const [state, setState] = useState<Loaded<T> & { subject?: object }>({});
  const reloads = useStore(generation);
  useEffect(() => {
    const stale = new AbortController();
    const settle = (loaded: Loaded<T>): unknown => stale.signal.aborted || setState({ ...loaded, subject });
    load(stale.signal).then(
      (value) => settle({ value }),
      (error: unknown) => settle({ error }),
    );
    return () => stale.abort();
  }, [subject, reloads, round]);
  return state.subject === subject ? state : {};
}

export interface Pages<T> extends Loaded<T[]> {
  /** Absent on the last page. */
  more?: () => void;
  reload?: () => void;
}

/** A paged list. All its pages are loaded together, so that they fit one another. */
export function usePages<T>(
  loadPage: (options: { cursor?: string; signal: AbortSignal }) => Promise<[T[], string | null]>,
  inputs: unknown[],
): Pages<T> {
  const wanted = useMemo(() => ({ pages: 1 }), inputs);
  const [round, setRound] = useState(0);
  const load = async (signal: AbortSignal): Promise<{ items: T[]; cursor?: string }> => {
    const items: T[] = [];
    let cursor: string | undefined;
    for (let page = 0; page < wanted.pages && (page === 0 || cursor); page++) {
      const [found, next] = await loadPage({ cursor, signal });
      items.push(...found);
      cursor = next ?? undefined;
    }
    return { items, cursor };
  };
  const { value, error } = useLoad(load, inputs, round);
  return {
    value: value?.items,
    error,
    reload: () => setRound((last) => last + 1),
    more: value?.cursor ? () => (wanted.pages++, setRound(round + 1)) : undefined,
  };
}
