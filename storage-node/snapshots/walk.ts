import { readlink } from "../fs/content.js";
import { entriesByName, linksOf } from "../fs/entries.js";
import * as inodes from "../fs/inode.js";
import type { Volume } from "../fs/volume.js";
import { getxattr, listxattr } from "../fs/xattrs.js";
import type { Bytes } from "../store/bytes.js";
import type { Member, MemberType } from "./tar/member.js";

/** Tar has no type for a socket, and a device would be refused on the way back. */
const TYPES = new Map<number, MemberType>([
  [inodes.S_IFREG, "file"],
  [inodes.S_IFDIR, "directory"],
  [inodes.S_IFLNK, "symlink"],
  [inodes.S_IFIFO, "fifo"],
]);

export interface Visit {
  path: Bytes;
  inode: inodes.Inode;
  /** The path under which the inode was met before. */
  firstPath?: Bytes;
}

/** Every entry of a volume that does not change, depth first in byte order. A directory's path ends in a slash. */
export function* walk(volume: Volume): Generator<Visit> {
  const { ROOT_INO } = inodes;
  yield { path: "./", inode: volume.inode(ROOT_INO) };
  // Inodes with names yet to come. Whole paths would take far more memory than the last step of each.
  const linked = new Map<number, { dir: number; name: Bytes; left: number }>();
  const open = [{ dir: ROOT_INO, length: 0, entries: entriesByName(volume, ROOT_INO) }];
  for (let level, path = ""; (level = open.at(-1));) {
    const next = level.entries.next();
    if (next.done) {
      open.pop();
      continue;
    }
    const { name, ino } = next.value;
    const inode = volume.inode(ino);
    const first = linked.get(ino);
    path = path.slice(0, level.length) + name;
    if (inodes.isDirectory(inode)) {
      path += "/";
      open.push({ dir: ino, length: path.length, entries: entriesByName(volume, ino) });
    } else if (!first && inode.nlink > 1) linked.set(ino, { dir: level.dir, name, left: inode.nlink - 1 });
    else if (first && --first.left === 0) linked.delete(ino);
    yield { path, inode, firstPath: first && pathOf(volume, first) };
  }
}

/** Undefined for what a snapshot leaves out. */
export function memberOf(volume: Volume, { path, inode, firstPath }: Visit): Member | undefined {
  const type = TYPES.get(inodes.typeOf(inode.mode));
  if (!type) return undefined;
  const { ino, uid, gid, mtimeNs } = inode;
  const mode = inode.mode & inodes.PERMISSIONS;
  const member: Member = { type, path, target: "", mode, uid, gid, mtimeNs, size: 0, xattrs: new Map() };
  if (firstPath !== undefined) return { ...member, type: "hardlink", target: firstPath };
  if (type === "file") member.size = inode.size;
  if (type === "symlink") member.target = readlink(volume, inode);
  for (const name of listxattr(volume, ino))
    member.xattrs.set(name, getxattr(volume, ino, name)!.toString("latin1"));
  return member;
}

function pathOf(volume: Volume, last: { dir: number; name: Bytes }): Bytes {
  const names: Bytes[] = [];
  for (let link: typeof last | undefined = last; link; [link] = linksOf(volume, link.dir))
    names.push(link.name);
  return names.reverse().join("/");
}
