import * as attributes from "../fs/attributes.js";
import * as create from "../fs/create.js";
import * as entries from "../fs/entries.js";
import { isDirectory, ROOT_INO, S_IFDIR, type Inode } from "../fs/inode.js";
import * as remove from "../fs/remove.js";
import * as renaming from "../fs/rename.js";
import { blankInode, INO_LIMIT } from "../fs/volume.js";
import type { Bytes } from "../store/bytes.js";
import { Errno } from "../store/errno.js";
import {
  ALIAS,
  CACHED_ROOT,
  INNER_ROOT,
  inoOfNode,
  isCached,
  nodeOf,
  OUTER_ROOT,
  OWN_ENTRY,
} from "./node.js";
import { sideOf, type Node } from "./node.js";
import type { View } from "./view.js";

// The operations that both drivers share: the core's, on nodes in place of inodes, and with the host's ids.

export interface Found {
  node: Node;
  inode: Inode;
}

export interface Listed {
  name: Bytes;
  ino: number;
  type: number;
  /** Where the listing goes on after this entry. */
  offset: number;
}

export const STATFS_BLOCK_BYTES = 4096;

/** The offsets that follow `.` and `..`. An entry's is its position, moved past these. */
const DOT_OFFSETS = 2;
const ABSENT_OWN_ENTRY: Inode = { ...blankInode(INO_LIMIT - 1, S_IFDIR | 0o755, 0n), nlink: 2 };

/** The inode that a node stands for. The user's own `workspace` directory may not be there yet. */
export function existingIno(view: View, node: Node): number | undefined {
  if (node !== OWN_ENTRY) return inoOfNode(node);
  const entry = entries.lookup(view.volume, ROOT_INO, ALIAS);
  return entry?.type === S_IFDIR ? entry.ino : undefined;
}

/** The inode that a node stands for, in order to change it. */
export function writableIno(view: View, node: Node): number {
  return existingIno(view, node) ?? create.mknod(view.volume, ROOT_INO, ALIAS, ABSENT_OWN_ENTRY).ino;
}

export function getattr(view: View, node: Node): Inode {
  const ino = existingIno(view, node);
  return ino === undefined ? ABSENT_OWN_ENTRY : view.volume.inode(ino);
}

export function setattr(view: View, node: Node, wanted: attributes.NewAttributes): Inode {
  return attributes.setattr(view.volume, writableIno(view, node), { ...wanted, ...storedIds(view, wanted) });
}

export function lookup(view: View, parent: Node, name: Bytes): Found | undefined {
  if (view.isAlias(parent, name)) return foundAt(view, parent === CACHED_ROOT ? OWN_ENTRY : INNER_ROOT);
  const dir = existingIno(view, parent);
  const entry = dir === undefined ? undefined : entries.lookup(view.volume, dir, name);
  return entry && child(parent, view.volume.inode(entry.ino));
}

export function foundAt(view: View, node: Node): Found {
  return { node, inode: getattr(view, node) };
}

/** The node of an entry that `readdir` gave. */
export function lookupListed(view: View, parent: Node, { name, ino }: Listed): Found | undefined {
  return view.isAlias(parent, name) ? lookup(view, parent, name) : child(parent, view.volume.inode(ino));
}

export function* readdir(view: View, node: Node, offset: number): Generator<Listed> {
  const { ino } = getattr(view, node);
  if (offset < 1) yield { name: ".", ino, type: S_IFDIR, offset: 1 };
  if (offset < 2)
    yield { name: "..", ino: entries.parentOf(view.volume, ino) ?? ROOT_INO, type: S_IFDIR, offset: 2 };
  const before = offset > DOT_OFFSETS ? offset - DOT_OFFSETS : undefined;
  for (const { name, ino: entryIno, type, position } of entries.readdir(view.volume, ino, before)) {
    const isCovered = view.isAlias(node, name) && (node === OUTER_ROOT || type !== S_IFDIR);
    if (!isCovered) yield { name, ino: entryIno, type, offset: position + DOT_OFFSETS };
  }
}

export function mknod(view: View, parent: Node, name: Bytes, wanted: create.NewInode): Found {
  const dir = directoryFor(view, parent, name);
  return child(parent, create.mknod(view.volume, dir, name, { ...wanted, ...storedIds(view, wanted) }));
}

export function tmpfile(view: View, parent: Node, wanted: create.NewInode): Found {
  const dir = writableIno(view, parent);
  return child(parent, create.tmpfile(view.volume, dir, { ...wanted, ...storedIds(view, wanted) }));
}

export function symlink(view: View, parent: Node, name: Bytes, target: Bytes, owner: Ids = {}): Found {
  const dir = directoryFor(view, parent, name);
  return child(parent, create.symlink(view.volume, dir, name, target, storedIds(view, owner)));
}

export function link(view: View, node: Node, parent: Node, name: Bytes): Found {
  return child(parent, create.link(view.volume, inoOfNode(node), directoryFor(view, parent, name), name));
}

export function unlink(view: View, parent: Node, name: Bytes): void {
  remove.unlink(view.volume, directoryFor(view, parent, name), name);
}

export function rmdir(view: View, parent: Node, name: Bytes): void {
  remove.rmdir(view.volume, directoryFor(view, parent, name), name);
}

export function rename(view: View, from: renaming.Name, to: renaming.Name, flags: number): void {
  // The kernel would carry a cached name over to a side where nothing invalidates it.
  if (isCached(from.dir) !== isCached(to.dir)) throw new Errno("EXDEV");
  const resolve = ({ dir, name }: renaming.Name): renaming.Name => ({
    dir: directoryFor(view, dir, name),
    name,
  });
  const [source, target] = [resolve(from), resolve(to)];
  // One directory under its two nodes: the kernel would take the rename to have removed one of them.
  if (source.dir === target.dir && source.name === target.name) throw new Errno("EINVAL");
  renaming.rename(view.volume, source, target, flags);
}

/** The quota, and what is left of it or of the disk, in blocks and inodes. */
export function statfs({ volume }: View): Record<"blocks" | "freeBlocks" | "inodes" | "freeInodes", number> {
  const { quota, usage, store } = volume;
  const freeBytes = Math.max(0, Math.min(quota.bytes - usage.bytes, store.space.availableBytes));
  return {
    blocks: Math.ceil(Math.min(quota.bytes, usage.bytes + freeBytes) / STATFS_BLOCK_BYTES),
    freeBlocks: Math.floor(freeBytes / STATFS_BLOCK_BYTES),
    inodes: quota.inodes,
    freeInodes: Math.max(0, quota.inodes - usage.inodes),
  };
}

/** `st_size` and `st_blocks`, rounded as on ext4 so that `ls` and `du` print what people expect. */
export function sizesOf(inode: Inode): { size: number; blocks: number } {
  if (isDirectory(inode)) return { size: 4096, blocks: 8 };
  return { size: inode.size, blocks: Math.ceil(inode.stored / 4096) * 8 };
}

interface Ids {
  uid?: number;
  gid?: number;
}

function storedIds(view: View, { uid, gid }: Ids): Ids {
  return { uid: uid === undefined ? uid : view.mapId(uid), gid: gid === undefined ? gid : view.mapId(gid) };
}

function directoryFor(view: View, parent: Node, name: Bytes): number {
  if (view.isAlias(parent, name)) throw new Errno("EBUSY");
  return writableIno(view, parent);
}

function child(parent: Node, inode: Inode): Found {
  return { node: isDirectory(inode) ? nodeOf(sideOf(parent), inode.ino) : inode.ino, inode };
}
