import { uint48, type Bytes } from "../store/bytes.js";
import { Errno } from "../store/errno.js";
import { entriesByName, isEmpty, lookup, removeEntry, type DirEntry } from "./entries.js";
import { isDirectory, S_IFDIR, type Inode } from "./inode.js";
import { Kind, limit, numberOf, orphanKey, prefix } from "./keys.js";
import type { Volume } from "./volume.js";

export function unlink(volume: Volume, dir: number, name: Bytes): void {
  const entry = requireEntry(volume, dir, name);
  if (entry.type === S_IFDIR) throw new Errno("EISDIR");
  detach(volume, dir, entry);
}

export function rmdir(volume: Volume, dir: number, name: Bytes): void {
  const entry = requireEntry(volume, dir, name);
  if (entry.type !== S_IFDIR) throw new Errno("ENOTDIR");
  if (!isEmpty(volume, entry.ino)) throw new Errno("ENOTEMPTY");
  detach(volume, dir, entry);
}

export function requireEntry(volume: Volume, dir: number, name: Bytes): DirEntry {
  const entry = lookup(volume, dir, name);
  if (!entry) throw new Errno("ENOENT");
  return entry;
}

/**
 * Takes a name away, in one step whatever it names. An inode that loses its last name becomes an orphan if it is
 * open, or is a directory with entries; `reap` finishes the job.
 */
export function detach(volume: Volume, dir: number, entry: DirEntry): void {
  const inode = volume.inode(entry.ino);
  removeEntry(volume, dir, entry);
  inode.nlink = isDirectory(inode) ? 0 : inode.nlink - 1;
  inode.ctimeNs = volume.store.timeNs();
  if (inode.nlink > 0) volume.usage.inodes--;
  else if (!isNeeded(volume, inode)) return destroy(volume, inode);
  else volume.edit().set(orphanKey(inode.ino), "");
  volume.putInode(inode, "names");
}

/** Call when a watcher lets go of an inode. */
export function destroyIfOrphan(volume: Volume, ino: number): void {
  if (!volume.tree.get(orphanKey(ino))) return;
  const inode = volume.inode(ino);
  if (isNeeded(volume, inode)) return;
  volume.edit().delete(orphanKey(ino));
  destroy(volume, inode);
}

export function orphansOf(volume: Volume, most = Infinity): number[] {
  return volume.tree
    .range(prefix(0, Kind.orphan), limit(0, Kind.orphan), most)
    .map(({ key }) => numberOf(key));
}

/**
 * Empties and removes the orphans that are not open, one entry at each step. Anything may happen to the volume
 * between steps, so each looks afresh.
 */
export function* reap(volume: Volume): Generator<void> {
  const pending = orphansOf(volume);
  for (let ino; (ino = pending.at(-1)) !== undefined; yield) {
    const [entry] = volume.tree.get(orphanKey(ino)) ? entriesByName(volume, ino) : [];
    if (entry) {
      detach(volume, ino, entry);
      if (entry.type === S_IFDIR) pending.push(entry.ino);
    } else {
      destroyIfOrphan(volume, ino);
      pending.pop();
    }
  }
}

function isNeeded(volume: Volume, inode: Inode): boolean {
  for (const watcher of volume.watchers) if (watcher.holds?.(inode.ino)) return true;
  return isDirectory(inode) && !isEmpty(volume, inode.ino);
}

function destroy(volume: Volume, inode: Inode): void {
  volume.edit().deleteRange(uint48(inode.ino), uint48(inode.ino + 1));
  volume.usage.bytes -= inode.stored;
  volume.usage.inodes--;
}
