import { MiB } from "../../proto/wire/limits.js";
import { Pacer } from "../store/pacer.js";
import type { Store } from "../store/store.js";
import { diffTrees, type Difference } from "../tree/diff.js";
import { Tree } from "../tree/tree.js";
import { isChanging, LIVE, type Item } from "./contents.js";
import type { Shipped } from "./holdings.js";
import { encodeRecord, FORMAT, Kind } from "./records.js";

/** Before compression. An object may pass it by one record. */
export const OBJECT_BYTES = 4 * MiB;

/** The objects that take a replay from `from` to `items`, none if they are the same. All their roots must be held. */
export async function* encodeChanges(
  store: Store,
  from: Shipped & { parent?: object },
  items: Item[],
  signal: AbortSignal,
): AsyncGenerator<Buffer> {
  const pacer = new Pacer(signal);
  const head = encodeRecord(Kind.format, "", "", Buffer.from(FORMAT));
  let [records, bytes] = [[head], 0];
  for (const record of recordsOf(store, from, items)) {
    if (pacer.due) await pacer.rest();
    if (!record) continue;
    records.push(record);
    if ((bytes += record.length) < OBJECT_BYTES) continue;
    yield Buffer.concat(records);
    [records, bytes] = [[head], 0];
  }
  if (bytes > 0) yield Buffer.concat(records);
}

export function shippedOf(items: Item[]): Shipped {
  return {
    versions: Object.fromEntries(
      items.filter(({ name }) => isChanging(name)).map(({ name, version }) => [name, version]),
    ),
    kept: items.map(({ name }) => name).filter((name) => !isChanging(name)),
  };
}

/** It also yields nothing now and then, so that its caller can rest. */
function* recordsOf(
  store: Store,
  from: Shipped & { parent?: object },
  items: Item[],
): Generator<Buffer | undefined> {
  if (from.parent) yield encodeRecord(Kind.only, LIVE);
  const kept = new Set(from.kept);
  /** The items that a replay has so far, and whose roots are held here. */
  const roots = new Map(
    items.filter(({ name }) => kept.has(name)).map(({ name, version }) => [name, version.root]),
  );
  for (const [name, { root }] of Object.entries(from.versions)) roots.set(name, root);

  let previous = LIVE;
  for (const { name, version, about } of items.filter((item) => !kept.has(item.name))) {
    const base = isChanging(name) && name !== LIVE ? name : previous;
    const { root, ...counts } = version;
    const old = from.versions[name];
    if (!from.parent && old?.root === root && old.churn === version.churn && old.lastIno === version.lastIno)
      continue;

    yield encodeRecord(Kind.begin, name, roots.has(base) ? base : "");
    for (const difference of differencesOf(store, roots.get(base), root)) {
      const { key, after } = difference ?? {};
      if (key === undefined) yield undefined;
      else if (!after) yield encodeRecord(Kind.unset, key);
      else if (after.ref) yield encodeRecord(Kind.block, key, after.value, store.blocks.read(after.ref));
      else yield encodeRecord(Kind.set, key, after.value);
    }
    yield encodeRecord(Kind.end, "", "", Buffer.from(JSON.stringify({ counts, about })));
    roots.set(name, root);
    // What follows a restore is like the checkpoint that was restored, so an undo sends no file again.
    const restored = about.note && "replacedBy" in about.note ? about.note.replacedBy : "";
    previous = restored.startsWith("ckpt-") && roots.has(restored) ? restored : name;
  }

  const names = new Set(items.map(({ name }) => name));
  for (const name of [...kept, ...Object.keys(from.versions)])
    if (!names.has(name)) yield encodeRecord(Kind.drop, name);
}

function* differencesOf(
  store: Store,
  base: number | undefined,
  root: number,
): Generator<Difference | undefined> {
  if (base !== undefined) yield* diffTrees(store, base, root);
  else for (const after of new Tree(store, root).scan("", "\xff")) yield { key: after.key, after };
}
