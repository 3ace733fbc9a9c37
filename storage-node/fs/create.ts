import { toBuffer, type Bytes } from "../store/bytes.js";
import { Errno } from "../store/errno.js";
import { writeBlocks } from "./content.js";
import { addEntry, lookup, requireWritableName } from "./entries.js";
import { isDirectory, OWNER_ID, S_IFLNK, S_ISGID, type Inode } from "./inode.js";
import { orphanKey } from "./keys.js";
import { blankInode, type Volume } from "./volume.js";

export const LINKS_MAX = 65_000;
export const SYMLINK_MAX_BYTES = 4095;

export interface NewInode {
  /** The type and the permissions. */
  mode: number;
  uid?: number;
  gid?: number;
  rdev?: number;
}

/** Makes a file, directory, FIFO, socket or device node. */
export function mknod(volume: Volume, dir: number, name: Bytes, wanted: NewInode): Inode {
  return attach(volume, dir, name, allocate(volume, requireFreeName(volume, dir, name, 0), wanted));
}

export function symlink(
  volume: Volume,
  dir: number,
  name: Bytes,
  target: Bytes,
  owner: Omit<NewInode, "mode"> = {},
): Inode {
  if (target.length === 0) throw new Errno("ENOENT");
  if (target.length > SYMLINK_MAX_BYTES) throw new Errno("ENAMETOOLONG");
  const directory = requireFreeName(volume, dir, name, target.length);
  const inode = allocate(volume, directory, { ...owner, mode: S_IFLNK | 0o777 });
  writeBlocks(volume, inode, 0, toBuffer(target));
  return attach(volume, dir, name, inode);
}

/** Makes a file with no name, which lasts while a watcher holds it or until `link` names it. */
export function tmpfile(volume: Volume, dir: number, wanted: NewInode): Inode {
  volume.requireRoom(0, 1);
  const inode = allocate(volume, volume.inode(dir), wanted);
  volume.edit().set(orphanKey(inode.ino), "");
  volume.putInode(inode, "names");
  return inode;
}

export function link(volume: Volume, ino: number, dir: number, name: Bytes): Inode {
  const inode = volume.inode(ino);
  if (isDirectory(inode)) throw new Errno("EPERM");
  if (inode.nlink >= LINKS_MAX) throw new Errno("EMLINK");
  requireFreeName(volume, dir, name, 0, inode.nlink > 0 ? 1 : 0);
  if (inode.nlink > 0) volume.usage.inodes++;
  else volume.edit().delete(orphanKey(ino));
  inode.ctimeNs = volume.store.timeNs();
  return attach(volume, dir, name, inode);
}

function requireFreeName(volume: Volume, dir: number, name: Bytes, bytes: number, inodes = 1): Inode {
  const directory = requireWritableName(volume, dir, name);
  if (lookup(volume, dir, name)) throw new Errno("EEXIST");
  volume.requireRoom(bytes, inodes);
  return directory;
}

/** Numbers and counts a new inode, for which the caller has made sure of room. It is not stored yet. */
export function allocate(volume: Volume, directory: Inode, wanted: NewInode): Inode {
  const inode = blankInode(++volume.inos.last, wanted.mode, volume.store.timeNs());
  inode.uid = wanted.uid ?? OWNER_ID;
  inode.gid = wanted.gid ?? OWNER_ID;
  inode.rdev = wanted.rdev ?? 0;
  if (directory.mode & S_ISGID) {
    inode.gid = directory.gid;
    if (isDirectory(inode)) inode.mode |= S_ISGID;
  }
  volume.usage.inodes++;
  return inode;
}

/** Stores the inode with one more link, under a name that the caller knows to be free. */
export function attach(volume: Volume, dir: number, name: Bytes, inode: Inode): Inode {
  inode.nlink += isDirectory(inode) ? 2 : 1;
  volume.putInode(inode, "names");
  addEntry(volume, dir, name, inode);
  return inode;
}
