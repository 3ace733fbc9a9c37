import { quoted, type Path } from "../fs/path.js";
import { entriesByName, linksOf, lookup, readdir } from "../fs/entries.js";
import { decodeInode, isDirectory, ROOT_INO, S_IFDIR, S_IFREG, typeOf, type Inode } from "../fs/inode.js";
import { inoOf, Kind, kindOf, linkKey, numberOf, orphanKey, restOf } from "../fs/keys.js";
import { orphansOf } from "../fs/remove.js";
import type { Usage, Volume } from "../fs/volume.js";
import { costOf } from "../fs/xattrs.js";
import { BLOCK_BYTES } from "../store/blocks.js";
import { readUint48 } from "../store/bytes.js";
import type { Report } from "./check-store.js";

/** Checks that a volume is a filesystem: its entries, links, sizes and usage all agree. */
export function checkVolume(volume: Volume, damaged: ReadonlySet<number>, report: Report): void {
  const usage: Usage = { bytes: 0, inodes: 0, files: 0 };
  let directories = 0;
  let current: { inode: Inode; stored: number; isDamaged: boolean } | undefined;
  const about = (ino: number, problem: string): void => report(`${describe(volume, ino)}: ${problem}`);

  const finishInode = (): void => {
    if (!current) return;
    const { inode, stored, isDamaged } = current;
    if (isDamaged) about(inode.ino, "its content is damaged");
    if (stored !== inode.stored) about(inode.ino, `stores ${stored} bytes, but counts ${inode.stored}`);
    usage.bytes += stored;
    usage.inodes += isDirectory(inode) ? 1 : Math.max(1, inode.nlink);
    usage.files += typeOf(inode.mode) === S_IFREG ? inode.nlink : 0;
    directories += isDirectory(inode) ? 1 : 0;
    checkNames(volume, inode, (problem) => about(inode.ino, problem));
  };

  for (const entry of volume.tree.scan("", "\xff")) {
    const [ino, kind] = [inoOf(entry.key), kindOf(entry.key)];
    if (kind === Kind.orphan) {
      if (volume.findInode(numberOf(entry.key))?.nlink !== 0)
        about(numberOf(entry.key), "is wrongly an orphan");
    } else if (kind === Kind.inode) {
      finishInode();
      current = { inode: decodeInode(ino, entry.value), stored: 0, isDamaged: false };
      if (ino > volume.inos.last) about(ino, "is above the last inode number handed out");
    } else if (current?.inode.ino !== ino) {
      about(ino, "has records but no inode");
    } else if (kind === Kind.block || kind === Kind.xattr) {
      const length = kind === Kind.block ? readUint48(entry.value) : costOf(restOf(entry.key), entry);
      current.stored += length;
      current.isDamaged ||= damaged.has(entry.ref);
      const isPastEnd =
        kind === Kind.block && numberOf(entry.key) * BLOCK_BYTES + length > current.inode.size;
      if (isPastEnd) about(ino, "has data past its end");
    }
  }
  finishInode();

  if (countReachableDirectories(volume, directories) !== directories) report("some directories are cut off");
  for (const count of ["bytes", "inodes", "files"] as const) {
    if (usage[count] !== volume.usage[count])
      report(`has ${usage[count]} ${count}, but counts ${volume.usage[count]}`);
  }
}

function checkNames(volume: Volume, inode: Inode, report: Report): void {
  const { ino, nlink } = inode;
  const links = [...linksOf(volume, ino)];
  if (links.some(({ dir, name }) => lookup(volume, dir, name)?.ino !== ino))
    report("a link of it has no entry");
  if (nlink === 0 && !volume.tree.get(orphanKey(ino))) report("has no name, but is not an orphan");
  const names = !isDirectory(inode) ? nlink : nlink === 0 || ino === ROOT_INO ? 0 : 1;
  if (links.length !== names) report(`has ${links.length} names, but should have ${names}`);

  let [entries, subdirectories] = [0, 0];
  for (const entry of entriesByName(volume, ino)) {
    entries++;
    subdirectories += entry.type === S_IFDIR ? 1 : 0;
    const target = volume.findInode(entry.ino);
    const isLinked =
      target && typeOf(target.mode) === entry.type && volume.tree.get(linkKey(entry.ino, ino, entry.name));
    if (!isLinked) report(`its entry ${quoted([entry.name])} does not match its inode`);
  }
  for (const { name, ino: listed, position } of readdir(volume, ino)) {
    const entry = lookup(volume, ino, name);
    if (entry?.ino === listed && entry.position === position && position <= inode.lastPosition) entries--;
    else report(`it lists ${quoted([name])} wrongly`);
  }
  if (entries !== 0) report("its listing lacks entries");
  if (isDirectory(inode) && nlink > 0 && nlink !== 2 + subdirectories) report("its link count is wrong");
}

/** Stops past `most`, as a damaged volume may hold a cycle. */
function countReachableDirectories(volume: Volume, most: number): number {
  const pending = [ROOT_INO, ...orphansOf(volume)].filter(
    (ino) => typeOf(volume.findInode(ino)?.mode ?? 0) === S_IFDIR,
  );
  let count = 0;
  for (let dir; count <= most && (dir = pending.pop()) !== undefined; count++) {
    for (const { ino, type } of entriesByName(volume, dir)) if (type === S_IFDIR) pending.push(ino);
  }
  return count;
}

function describe(volume: Volume, ino: number): string {
  const path: Path = [];
  for (let at = ino; at !== ROOT_INO;) {
    const [link] = linksOf(volume, at);
    if (!link || path.length > 1000) return `inode ${ino}`;
    path.unshift(link.name);
    at = link.dir;
  }
  return quoted(path);
}
