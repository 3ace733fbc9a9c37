import { crc32 } from "node:zlib";
import { UINT48_BYTES, type Bytes } from "./bytes.js";

/**
 * A node of a B+tree. In a leaf (level 0), `refs[i]` is the block that entry i owns, or 0. In an inner node it is
 * the child whose keys start at `keys[i]`; the first child also takes all smaller keys, and values are empty.
 */
export interface TreeNode {
  readonly id: number;
  level: number;
  keys: Bytes[];
  values: Bytes[];
  refs: number[];
  /** Known to have one owner, so that it may be changed in place. Never stored. */
  exclusive: boolean;
}

/** A node fits one LMDB page. The limits on entries bound the references that copying a node must count. */
const MAX_BYTES = 4000;
const MAX_ENTRIES = { leaf: 96, inner: 48 };

/** Stored as a CRC-32 of the rest, level and entry count; then each entry's two lengths, ref, key and value. */
const HEADER_BYTES = 6;
const ENTRY_BYTES = 4 + UINT48_BYTES;

function sizeOf({ keys, values }: TreeNode): number {
  let bytes = HEADER_BYTES + keys.length * ENTRY_BYTES;
  for (let i = 0; i < keys.length; i++) bytes += keys[i]!.length + values[i]!.length;
  return bytes;
}

/** How full the node is. Over 1, it must be split. */
export function fullness(node: TreeNode): number {
  const maxEntries = node.level === 0 ? MAX_ENTRIES.leaf : MAX_ENTRIES.inner;
  return Math.max(sizeOf(node) / MAX_BYTES, node.keys.length / maxEntries);
}

/** The index of the first key that is not below `key`. */
export function lowerBound(keys: Bytes[], key: Bytes): number {
  let low = 0;
  for (let high = keys.length; low < high;) {
    const middle = (low + high) >> 1;
    if (keys[middle]! < key) low = middle + 1;
    else high = middle;
  }
  return low;
}

/** The child of an inner node that would hold `key`. */
export function childIndex({ keys }: TreeNode, key: Bytes): number {
  let low = 1;
  for (let high = keys.length; low < high;) {
    const middle = (low + high) >> 1;
    if (keys[middle]! <= key) low = middle + 1;
    else high = middle;
  }
  return low - 1;
}

export function encodeNode(node: TreeNode): Buffer {
  const { keys, values, refs } = node;
  const record = Buffer.allocUnsafe(sizeOf(node));
  record[4] = node.level;
  record[5] = keys.length;
  let at = HEADER_BYTES;
  let strings = "";
  for (let i = 0; i < keys.length; i++) {
    at = record.writeUInt16BE(keys[i]!.length, at);
    at = record.writeUInt16BE(values[i]!.length, at);
    at = record.writeUIntBE(refs[i]!, at, UINT48_BYTES);
    strings += keys[i]! + values[i]!;
  }
  record.write(strings, at, "latin1");
  record.writeUInt32BE(crc32(record.subarray(4)));
  return record;
}

/** Returns nothing if the record is damaged. */
export function decodeNode(id: number, record: Buffer): TreeNode | undefined {
  if (record.length < HEADER_BYTES || record.readUInt32BE() !== crc32(record.subarray(4))) return undefined;
  const node: TreeNode = { id, level: record[4]!, keys: [], values: [], refs: [], exclusive: false };
  let start = HEADER_BYTES + record[5]! * ENTRY_BYTES;
  if (start > record.length) return undefined;
  for (let at = HEADER_BYTES, end = start; at < end; at += ENTRY_BYTES) {
    // Each is read by itself: slices of one string would compare slowly, and keep all of it alive.
    node.keys.push(record.toString("latin1", start, (start += record.readUInt16BE(at))));
    node.values.push(record.toString("latin1", start, (start += record.readUInt16BE(at + 2))));
    node.refs.push(record.readUIntBE(at + 4, UINT48_BYTES));
  }
  return start === record.length ? node : undefined;
}
