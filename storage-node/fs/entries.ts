import { readUint48, uint48, UINT48_BYTES, UINT48_MAX, type Bytes } from "../store/bytes.js";
import { Errno } from "../store/errno.js";
import { isDirectory, ROOT_INO, S_IFDIR, S_IFREG, typeOf, type Inode } from "./inode.js";
import { entryKey, Kind, limit, linkKey, listingKey, numberOf, prefix, restOf } from "./keys.js";
import type { Volume } from "./volume.js";

export const NAME_MAX_BYTES = 255;

export interface DirEntry {
  name: Bytes;
  ino: number;
  /** The S_IFMT bits of the inode's mode. */
  type: number;
  /** Rises from 1 with each entry added to the directory, so a listing can go on from an entry that is gone. */
  position: number;
}

const HEAD_BYTES = UINT48_BYTES + 1;

function decodeEntry(name: Bytes, value: Bytes, position: number): DirEntry {
  return { name, ino: readUint48(value), type: value.charCodeAt(UINT48_BYTES) << 12, position };
}

export function lookup(volume: Volume, dir: number, name: Bytes): DirEntry | undefined {
  if (name.length > NAME_MAX_BYTES) throw new Errno("ENAMETOOLONG");
  const value = volume.tree.get(entryKey(dir, name))?.value;
  return value === undefined ? undefined : decodeEntry(name, value, readUint48(value, HEAD_BYTES));
}

/** A directory's entries in byte order, from the name `start`. */
export function* entriesByName(volume: Volume, dir: number, start: Bytes = ""): Generator<DirEntry> {
  for (const { key, value } of volume.tree.scan(entryKey(dir, start), limit(dir, Kind.entry))) {
    yield decodeEntry(restOf(key), value, readUint48(value, HEAD_BYTES));
  }
}

/**
 * A directory's entries below the position `before`, newest first. In that order a reader never meets what was
 * added since it began, so a loop that renames each entry comes to an end.
 */
export function* readdir(volume: Volume, dir: number, before = UINT48_MAX): Generator<DirEntry> {
  for (const { key, value } of volume.tree.scan(listingKey(dir, before - 1), limit(dir, Kind.listing))) {
    yield decodeEntry(value.slice(HEAD_BYTES), value, UINT48_MAX - numberOf(key));
  }
}

export function isEmpty(volume: Volume, dir: number): boolean {
  return volume.tree.range(prefix(dir, Kind.entry), limit(dir, Kind.entry), 1).length === 0;
}

/** The names that an inode has. */
export function* linksOf(volume: Volume, ino: number): Generator<{ dir: number; name: Bytes }> {
  for (const { key } of volume.tree.scan(prefix(ino, Kind.link), limit(ino, Kind.link))) {
    yield { dir: numberOf(key), name: restOf(key).slice(UINT48_BYTES) };
  }
}

/** The directory above `dir`. The root has none, nor has a directory that was removed. */
export function parentOf(volume: Volume, dir: number): number | undefined {
  if (dir === ROOT_INO) return undefined;
  const [link] = volume.tree.range(prefix(dir, Kind.link), limit(dir, Kind.link), 1);
  return link && numberOf(link.key);
}

/** Gives `child` a name in `dir` and updates the directory. The child's own link count is the caller's to keep. */
export function addEntry(volume: Volume, dir: number, name: Bytes, child: Inode): void {
  for (const watcher of volume.watchers) watcher.entryChanging(dir, name, "add", volume.actor);
  const tree = volume.edit();
  const directory = volume.inode(dir);
  const position = ++directory.lastPosition;
  const head = uint48(child.ino) + String.fromCharCode(typeOf(child.mode) >> 12);
  tree.set(entryKey(dir, name), head + uint48(position));
  tree.set(listingKey(dir, position), head + name);
  tree.set(linkKey(child.ino, dir, name), "");
  recount(volume, directory, typeOf(child.mode), 1);
}

export function removeEntry(volume: Volume, dir: number, { name, ino, type, position }: DirEntry): void {
  for (const watcher of volume.watchers) watcher.entryChanging(dir, name, "remove", volume.actor);
  const tree = volume.edit();
  tree.delete(entryKey(dir, name));
  tree.delete(listingKey(dir, position));
  tree.delete(linkKey(ino, dir, name));
  recount(volume, volume.inode(dir), type, -1);
}

function recount(volume: Volume, directory: Inode, type: number, change: 1 | -1): void {
  if (type === S_IFREG) volume.usage.files += change;
  if (type === S_IFDIR && directory.nlink > 0) directory.nlink += change;
  directory.mtimeNs = directory.ctimeNs = volume.store.timeNs();
  volume.putInode(directory, "names");
}

/** Checks that `name` could be added to `dir`, were it free, and returns the directory. */
export function requireWritableName(volume: Volume, dir: number, name: Bytes): Inode {
  const directory = volume.inode(dir);
  if (!isDirectory(directory)) throw new Errno("ENOTDIR");
  if (directory.nlink === 0) throw new Errno("ENOENT");
  if (name.length > NAME_MAX_BYTES) throw new Errno("ENAMETOOLONG");
  if (/^\.{0,2}$|[/\0]/.test(name)) throw new Errno("EINVAL");
  return directory;
}
