import { readUint48, uint48 } from "../store/bytes.js";
import { Errno } from "../store/errno.js";
import type { Store } from "../store/store.js";
import { Tally } from "./tally.js";

export type Report = (problem: string) => void;

export interface StoreFindings {
  nodes: number;
  blocks: number;
  /** The blocks that cannot be read. */
  damaged: Set<number>;
}

/** Checks that all that `roots` refer to is there and whole, that nothing else is, and that every count is right. */
export function checkStore(store: Store, roots: Iterable<number>, report: Report): StoreFindings {
  const { tables } = store.db;
  const nodeRefs = new Tally();
  const blockRefs = new Tally();
  const blockLengths = new Tally();
  const findings: StoreFindings = { nodes: 0, blocks: 0, damaged: new Set() };

  function visit(id: number, level?: number): void {
    if (nodeRefs.add(id) > 1) return;
    const node = readable(() => store.nodes.get(id));
    if (!node) return report(`node ${id} is missing or damaged`);
    const keys = node.level > 0 ? node.keys.slice(1) : node.keys;
    if (keys.some((key, i) => i > 0 && key <= keys[i - 1]!)) report(`node ${id} is out of order`);
    if (level !== undefined && node.level !== level) return report(`node ${id} is at the wrong level`);
    for (const [i, ref] of node.refs.entries()) {
      if (node.level > 0) visit(ref, node.level - 1);
      else if (ref && blockRefs.add(ref) === 1) checkBlock(ref, readUint48(node.values[i]!));
    }
  }

  function checkBlock(id: number, length: number): void {
    const data = readable(() => store.blocks.read(id));
    if (!data) return void findings.damaged.add(id);
    if (data.length !== length) report(`block ${id} has ${data.length} bytes, not ${length}`);
  }

  for (const root of roots) visit(root);
  for (const key of tables.garbage.scan()) visit(readUint48(key));
  for (const key of tables.scratch.scan()) visit(readUint48(tables.scratch.get(key)!.toString("latin1")));

  for (const [kind, tally] of [
    ["nodes", nodeRefs],
    ["blocks", blockRefs],
  ] as const) {
    for (const key of tables[kind].scan()) {
      const id = readUint48(key);
      const [counted, stored] = [tally.get(id), store.refs.count(id)];
      findings[kind]++;
      if (counted !== stored)
        report(`${kind.slice(0, -1)} ${id} has ${counted} references, but counts ${stored}`);
      if (id > store.ids.last) report(`id ${id} is above the last one handed out`);
      const place = kind === "blocks" ? store.blocks.placeOf(id) : undefined;
      if (!place) continue;
      blockLengths.add(place.chunk, place.length);
      if (!tables.placements.get(uint48(place.chunk) + key))
        report(`block ${id} is not in its chunk's index`);
    }
  }
  for (const key of tables.refs.scan()) {
    if (!tables.nodes.get(key) && !tables.blocks.get(key)) report(`${readUint48(key)} is counted, but gone`);
  }
  for (const chunk of store.chunks.all()) {
    const [counted, { live }] = [blockLengths.get(chunk), store.chunks.useOf(chunk)!];
    if (counted !== live) report(`chunk ${chunk} has ${counted} bytes in use, but counts ${live}`);
  }
  return findings;
}

export function readable<T>(read: () => T): T | undefined {
  try {
    return read();
  } catch (error) {
    if (error instanceof Errno) return undefined;
    throw error;
  }
}
