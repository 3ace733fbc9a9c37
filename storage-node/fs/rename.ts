import type { Bytes } from "../store/bytes.js";
import { Errno } from "../store/errno.js";
import { addEntry, isEmpty, lookup, parentOf, removeEntry, requireWritableName } from "./entries.js";
import type { DirEntry } from "./entries.js";
import { S_IFDIR } from "./inode.js";
import { detach, requireEntry } from "./remove.js";
import type { Volume } from "./volume.js";

/** The flags of renameat2. */
export const RENAME_NOREPLACE = 1;
export const RENAME_EXCHANGE = 2;

export interface Name {
  dir: number;
  name: Bytes;
}

export function rename(volume: Volume, from: Name, to: Name, flags = 0): void {
  if (flags !== 0 && flags !== RENAME_NOREPLACE && flags !== RENAME_EXCHANGE) throw new Errno("EINVAL");
  const source = requireEntry(volume, from.dir, from.name);
  requireWritableName(volume, to.dir, to.name);
  const target = lookup(volume, to.dir, to.name);
  if (target && flags === RENAME_NOREPLACE) throw new Errno("EEXIST");
  if (!target && flags === RENAME_EXCHANGE) throw new Errno("ENOENT");
  if (target?.ino === source.ino) return;
  volume.requireRoom(0, 0);
  if (from.dir !== to.dir) refuseLoop(volume, source, to.dir);

  if (target && flags === RENAME_EXCHANGE) {
    if (from.dir !== to.dir) refuseLoop(volume, target, from.dir);
    removeEntry(volume, from.dir, source);
    removeEntry(volume, to.dir, target);
    arrive(volume, target.ino, from);
  } else {
    if (target) {
      requireReplaceable(volume, source, target);
      detach(volume, to.dir, target);
    }
    removeEntry(volume, from.dir, source);
  }
  arrive(volume, source.ino, to);
}

function arrive(volume: Volume, ino: number, { dir, name }: Name): void {
  const inode = volume.inode(ino);
  inode.ctimeNs = volume.store.timeNs();
  volume.putInode(inode, "names");
  addEntry(volume, dir, name, inode);
}

function requireReplaceable(volume: Volume, source: DirEntry, target: DirEntry): void {
  if (target.type !== S_IFDIR) {
    if (source.type === S_IFDIR) throw new Errno("ENOTDIR");
  } else if (source.type !== S_IFDIR) {
    throw new Errno("EISDIR");
  } else if (!isEmpty(volume, target.ino)) {
    throw new Errno("ENOTEMPTY");
  }
}

/** A directory cannot move to a place inside itself. */
function refuseLoop(volume: Volume, moving: DirEntry, destination: number): void {
  if (moving.type !== S_IFDIR) return;
  for (let dir: number | undefined = destination; dir !== undefined; dir = parentOf(volume, dir)) {
    if (dir === moving.ino) throw new Errno("EINVAL");
  }
}
