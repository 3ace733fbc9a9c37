import { KiB } from "../../proto/wire/limits.js";
import { readUint48, uint48, type Bytes } from "../store/bytes.js";
import { Errno } from "../store/errno.js";
import type { Item } from "../tree/tree.js";
import type { Inode } from "./inode.js";
import { Kind, limit, prefix, restOf, xattrKey } from "./keys.js";
import type { Volume } from "./volume.js";

/** The flags of setxattr. */
export const XATTR_CREATE = 1;
export const XATTR_REPLACE = 2;

const NAME_MAX_BYTES = 255;
const VALUE_MAX_BYTES = 64 * KiB;
const XATTRS_MAX = 128;
/** Access control lists, under `system.`, would be stored but not enforced, so they are refused. */
const SUPPORTED = /^(user|trusted|security)\./;

export function getxattr(volume: Volume, ino: number, name: Bytes): Buffer | undefined {
  const item = volume.tree.get(xattrKey(ino, name));
  return item && Buffer.from(volume.store.blocks.read(item.ref));
}

export function listxattr(volume: Volume, ino: number): Bytes[] {
  return volume.tree
    .range(prefix(ino, Kind.xattr), limit(ino, Kind.xattr), Infinity)
    .map(({ key }) => restOf(key));
}

export function setxattr(volume: Volume, ino: number, name: Bytes, value: Uint8Array, flags = 0): void {
  if (!SUPPORTED.test(name)) throw new Errno("EOPNOTSUPP");
  if (name.length > NAME_MAX_BYTES) throw new Errno("ERANGE");
  if (value.length > VALUE_MAX_BYTES) throw new Errno("E2BIG");
  const inode = volume.inode(ino);
  const old = volume.tree.get(xattrKey(ino, name));
  if (old && flags & XATTR_CREATE) throw new Errno("EEXIST");
  if (!old && flags & XATTR_REPLACE) throw new Errno("ENODATA");
  if (!old && listxattr(volume, ino).length >= XATTRS_MAX) throw new Errno("ENOSPC");
  const growth = name.length + value.length - costOf(name, old);
  volume.requireRoom(growth, 0);
  volume.edit().set(xattrKey(ino, name), uint48(value.length), volume.store.blocks.create(value));
  storeChanged(volume, inode, growth);
}

export function removexattr(volume: Volume, ino: number, name: Bytes): void {
  const inode = volume.inode(ino);
  const old = volume.tree.get(xattrKey(ino, name));
  if (!old) throw new Errno("ENODATA");
  volume.edit().delete(xattrKey(ino, name));
  storeChanged(volume, inode, -costOf(name, old));
}

/** What an attribute counts for in its inode's `stored`. */
export function costOf(name: Bytes, item: Item | undefined): number {
  return item ? name.length + readUint48(item.value) : 0;
}

function storeChanged(volume: Volume, inode: Inode, growth: number): void {
  volume.account(inode, growth);
  inode.ctimeNs = volume.store.timeNs();
  volume.putInode(inode);
}
