import { BLOCK_BYTES } from "../store/blocks.js";
import { readUint48, uint48, type Bytes } from "../store/bytes.js";
import { Errno } from "../store/errno.js";
import { isDirectory, isFile, isSymlink, type Inode } from "./inode.js";
import { blockKey, Kind, limit, numberOf } from "./keys.js";
import type { Volume } from "./volume.js";

export const FILE_MAX_BYTES = 2 ** 44;

const indexOf = (offset: number): number => Math.floor(offset / BLOCK_BYTES);

/** Fills `target` from `offset`, up to the end of the file. Returns how many bytes that was. */
export function read(volume: Volume, inode: Inode, offset: number, target: Uint8Array): number {
  const length = Math.min(target.length, inode.size - offset);
  if (length <= 0) return 0;
  const [first, last] = [indexOf(offset), indexOf(offset + length - 1)];
  let filled = 0;
  for (const { key, ref } of volume.tree.range(
    blockKey(inode.ino, first),
    blockKey(inode.ino, last + 1),
    Infinity,
  )) {
    const at = numberOf(key) * BLOCK_BYTES - offset;
    const start = Math.max(0, at);
    // A block that fits is read in place, which spares a copy.
    const room = at >= 0 && at + BLOCK_BYTES <= length ? target.subarray(at, at + BLOCK_BYTES) : undefined;
    const data = volume.store.blocks.read(ref, room).subarray(start - at, length - at);
    target.fill(0, filled, start);
    if (data.buffer !== target.buffer || data.byteOffset !== target.byteOffset + start)
      target.set(data, start);
    filled = start + data.length;
  }
  target.fill(0, filled, length);
  return length;
}

export function readlink(volume: Volume, inode: Inode): Bytes {
  if (!isSymlink(inode)) throw new Errno("EINVAL");
  const target = Buffer.allocUnsafe(inode.size);
  return target.toString("latin1", 0, read(volume, inode, 0, target));
}

export function write(volume: Volume, ino: number, offset: number, data: Uint8Array): void {
  const inode = requireFile(volume, ino, offset + data.length);
  if (data.length === 0) return;
  volume.requireRoom(growthOf(volume, ino, offset, offset + data.length), 0);
  try {
    writeBlocks(volume, inode, offset, data);
  } finally {
    // A damaged block or a full disk can stop a write part way, and the inode must count the part that was done.
    storeModified(volume, inode);
  }
}

/** Writes without checks. Updates `inode`, which the caller stores. */
export function writeBlocks(volume: Volume, inode: Inode, offset: number, data: Uint8Array): void {
  for (let done = 0; done < data.length;) {
    const at = (offset + done) % BLOCK_BYTES;
    const piece = data.subarray(done, done + BLOCK_BYTES - at);
    volume.edit().update(blockKey(inode.ino, indexOf(offset + done)), (old) => {
      const ref = volume.store.blocks.patch(old?.ref ?? 0, at, piece);
      const oldLength = old ? readUint48(old.value) : 0;
      const length = Math.max(oldLength, at + piece.length);
      volume.account(inode, length - oldLength);
      volume.churn += ref === old?.ref ? length - oldLength : length;
      return { value: uint48(length), ref };
    });
    done += piece.length;
    inode.size = Math.max(inode.size, offset + done);
  }
}

/** Gives an empty inode the content of a file in any volume, by sharing its blocks. The caller stores it. */
export function shareBlocks(volume: Volume, inode: Inode, source: Volume, file: Inode): void {
  for (const { key, value, ref } of source.tree.scan(blockKey(file.ino, 0), limit(file.ino, Kind.block))) {
    volume.store.blocks.retain(ref);
    volume.edit().set(blockKey(inode.ino, numberOf(key)), value, ref);
    volume.account(inode, readUint48(value));
  }
  inode.size = file.size;
  volume.churn += file.stored;
}

/** Returns the inode, if it is a regular file that may reach `size`. */
export function requireFile(volume: Volume, ino: number, size: number): Inode {
  const inode = volume.inode(ino);
  if (!isFile(inode)) throw new Errno(isDirectory(inode) ? "EISDIR" : "EINVAL");
  if (size > FILE_MAX_BYTES) throw new Errno("EFBIG");
  return inode;
}

export function storeModified(volume: Volume, inode: Inode): void {
  inode.mtimeNs = inode.ctimeNs = volume.store.timeNs();
  volume.putInode(inode);
}

/** How many more bytes the file would store after a write from `start` to `end`. */
function growthOf(volume: Volume, ino: number, start: number, end: number): number {
  let growth = 0;
  for (let index = indexOf(start); index * BLOCK_BYTES < end; index++) {
    const old = volume.tree.get(blockKey(ino, index));
    const length = Math.min(BLOCK_BYTES, end - index * BLOCK_BYTES);
    growth += Math.max(0, length - (old ? readUint48(old.value) : 0));
  }
  return growth;
}
