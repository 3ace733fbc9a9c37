import { isDirectory, type Inode } from "../fs/inode.js";
import { Kind, limit, prefix, restOf } from "../fs/keys.js";
import type { Volume } from "../fs/volume.js";
import type { Pacer } from "../store/pacer.js";

export interface Sighting {
  volume: Volume;
  inode: Inode;
}

/** Whether a path holds something else than it did. Link counts, atime, and a directory's mtime do not count. */
export async function isModified(before: Sighting, after: Sighting, pacer: Pacer): Promise<boolean> {
  const [a, b] = [before.inode, after.inode];
  if (a.mode !== b.mode || a.uid !== b.uid || a.gid !== b.gid || a.rdev !== b.rdev) return true;
  if (!isDirectory(a) && (a.size !== b.size || a.mtimeNs !== b.mtimeNs)) return true;
  return (await differIn(Kind.xattr, before, after, pacer)) || differIn(Kind.block, before, after, pacer);
}

/** Compares the blocks of one kind of key. They are read only where they are not shared. */
async function differIn(kind: Kind, before: Sighting, after: Sighting, pacer: Pacer): Promise<boolean> {
  const { blocks } = after.volume.store;
  const [olds, news] = [before, after].map(({ volume, inode }) =>
    volume.tree.scan(prefix(inode.ino, kind), limit(inode.ino, kind)),
  );
  for (const old of olds!) {
    const next = news!.next();
    if (next.done || restOf(old.key) !== restOf(next.value.key)) return true;
    const { ref } = next.value;
    if (ref !== old.ref && !Buffer.from(blocks.read(old.ref)).equals(blocks.read(ref))) return true;
    if (pacer.due) await pacer.rest();
  }
  return !news!.next().done;
}
