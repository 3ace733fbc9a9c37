import { existsSync, mkdirSync, rmSync, statSync } from "node:fs";
import { dirname } from "node:path";
import { analyse, chunksOf } from "./analysis.js";
import { embed } from "./embedder.js";
import { search, type Search } from "./ranking.js";
import { SpaceIndex, type Indexed } from "./space-index.js";
import { termsOf } from "./terms.js";

const OPEN_MAX = 64;
const COLLECT_AFTER_MS = 1000;

/** The last used comes last. */
const indexes = new Map<string, { index: SpaceIndex; identity?: number }>();

/** Tells a file from an earlier one of its name that is still open. */
function identityOf(path: string): number | undefined {
  return statSync(path, { throwIfNoEntry: false })?.ino;
}

let collecting: NodeJS.Timeout | undefined;

function close(path: string): void {
  const opened = indexes.get(path);
  if (!opened) return;
  opened.index.close();
  indexes.delete(path);
  // SQLite keeps the files open while any statement exists, and this binding ends a statement only when it is collected.
  collecting ??= setTimeout(() => {
    collecting = undefined;
    globalThis.gc?.();
  }, COLLECT_AFTER_MS).unref();
}

function destroy(path: string): void {
  close(path);
  for (const suffix of ["", "-wal", "-shm"]) rmSync(path + suffix, { force: true });
}

function open(path: string, isWriter = false): SpaceIndex {
  if (isWriter && !existsSync(path)) {
    destroy(path);
    mkdirSync(dirname(path), { recursive: true });
  }
  if (indexes.get(path)?.identity !== identityOf(path)) close(path);
  const opened = indexes.get(path) ?? { index: new SpaceIndex(path, isWriter), identity: identityOf(path) };
  indexes.delete(path);
  if (indexes.size >= OPEN_MAX) close(indexes.keys().next().value!);
  indexes.set(path, opened);
  return opened.index;
}

/** All work on text that takes the processor's time. One worker serves searches, and another does the rest. */
export const OPERATIONS = {
  analyse,
  chunksOf,
  embed,
  put: (path: string, indexed: Indexed): void => open(path, true).put(indexed),
  remove: (path: string, document: string): void => open(path, true).remove(document),
  close,
  destroy,
  search: (wish: Search): ReturnType<typeof search> => search(wish, open),
  documentsWith: (path: string, query: string, limit: number): string[] =>
    open(path).documentsWith(termsOf(query), limit),
};

export type Operations = typeof OPERATIONS;
export type Order = { name: keyof Operations; args: never[] };
export type Reply = { value?: unknown; error?: string };
