import { BLOCK_BYTES } from "../store/blocks.js";
import { readUint48, uint48 } from "../store/bytes.js";
import { Errno } from "../store/errno.js";
import { requireFile, storeModified } from "./content.js";
import type { Inode } from "./inode.js";
import { blockKey, Kind, limit, numberOf } from "./keys.js";
import type { Volume } from "./volume.js";

/** The modes of fallocate. */
export const FALLOC_KEEP_SIZE = 1;
export const FALLOC_PUNCH_HOLE = 2;
export const FALLOC_ZERO_RANGE = 16;

export interface Extent {
  start: number;
  end: number;
}

/** Sets the size of `inode`, which the caller stores. */
export function resize(volume: Volume, inode: Inode, size: number): void {
  if (size < inode.size) punch(volume, inode, size, Math.ceil(inode.size / BLOCK_BYTES) * BLOCK_BYTES);
  inode.size = size;
}

/**
 * Every write goes to a new place, so space cannot be set aside for later ones. A plain allocation checks that
 * there is room now, and extends the file with a hole.
 */
export function fallocate(volume: Volume, ino: number, { start, end }: Extent, mode: number): void {
  const inode = requireFile(volume, ino, end);
  const action = mode & ~FALLOC_KEEP_SIZE;
  if (action === 0) volume.requireRoom(end - start - storedIn(volume, inode, start, end), 0);
  else if (action !== FALLOC_PUNCH_HOLE && action !== FALLOC_ZERO_RANGE) throw new Errno("EOPNOTSUPP");
  try {
    if (action !== 0) punch(volume, inode, start, end);
    if (!(mode & FALLOC_KEEP_SIZE)) inode.size = Math.max(inode.size, end);
  } finally {
    storeModified(volume, inode);
  }
}

/** The runs of blocks that hold data, from the block with `offset` in it. The rest of the file is holes. */
export function* extentsOf(volume: Volume, inode: Inode, offset = 0): Generator<Extent> {
  let run: Extent | undefined;
  const first = blockKey(inode.ino, Math.floor(offset / BLOCK_BYTES));
  for (const { key } of volume.tree.scan(first, limit(inode.ino, Kind.block))) {
    const start = numberOf(key) * BLOCK_BYTES;
    if (run && run.end < start) yield run;
    run = { start: run?.end === start ? run.start : start, end: Math.min(start + BLOCK_BYTES, inode.size) };
  }
  if (run) yield run;
}

/** SEEK_DATA and SEEK_HOLE. */
export function seek(volume: Volume, inode: Inode, offset: number, wanted: "data" | "hole"): number {
  if (offset >= inode.size) throw new Errno("ENXIO");
  const [extent] = extentsOf(volume, inode, offset);
  if (wanted === "hole") return extent && extent.start <= offset ? extent.end : offset;
  if (!extent) throw new Errno("ENXIO");
  return Math.max(extent.start, offset);
}

/** Zeroes a range, giving up the blocks wholly inside it. Updates `inode`, which the caller stores. */
function punch(volume: Volume, inode: Inode, start: number, end: number): void {
  const [first, past] = [Math.ceil(start / BLOCK_BYTES), Math.floor(end / BLOCK_BYTES)];
  if (first > past) return clear(volume, inode, past, start % BLOCK_BYTES, end % BLOCK_BYTES);
  if (start % BLOCK_BYTES > 0) clear(volume, inode, first - 1, start % BLOCK_BYTES, BLOCK_BYTES);
  if (end % BLOCK_BYTES > 0) clear(volume, inode, past, 0, end % BLOCK_BYTES);
  volume.account(inode, -storedIn(volume, inode, first * BLOCK_BYTES, past * BLOCK_BYTES));
  volume.edit().deleteRange(blockKey(inode.ino, first), blockKey(inode.ino, past));
}

/** Zeroes a part of one block, by shortening it where that will do. */
function clear(volume: Volume, inode: Inode, index: number, from: number, to: number): void {
  const { blocks } = volume.store;
  const key = blockKey(inode.ino, index);
  const old = volume.tree.get(key);
  if (!old || from >= readUint48(old.value)) return;
  const data = Buffer.from(blocks.read(old.ref));
  const kept = to >= data.length ? data.subarray(0, from) : data.fill(0, from, to);
  if (kept.length > 0) volume.edit().set(key, uint48(kept.length), blocks.create(kept));
  else volume.edit().delete(key);
  volume.account(inode, kept.length - data.length);
}

function storedIn(volume: Volume, inode: Inode, start: number, end: number): number {
  const [first, past] = [Math.floor(start / BLOCK_BYTES), Math.ceil(end / BLOCK_BYTES)];
  let bytes = 0;
  for (const { value } of volume.tree.scan(blockKey(inode.ino, first), blockKey(inode.ino, past))) {
    bytes += readUint48(value);
  }
  return bytes;
}
