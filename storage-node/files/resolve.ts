import { refusal } from "../../proto/wire/errors.js";
import { readlink } from "../fs/content.js";
import { lookup, NAME_MAX_BYTES, type DirEntry } from "../fs/entries.js";
import { isFile, ROOT_INO, S_IFDIR, S_IFLNK, typeOf, type Inode } from "../fs/inode.js";
import type { Volume } from "../fs/volume.js";
import type { Bytes } from "../store/bytes.js";
import { ALIAS } from "../views/node.js";
import { quoted, type Path } from "../fs/path.js";

const SYMLINKS_MAX = 40;

/** Where a path leads: to `entry` in `dir`, to `dir` itself, or to names under `dir` that do not exist yet. */
export interface Resolved {
  dir: number;
  entry?: DirEntry;
  missing: Path;
}

/**
 * Follows a path as a command would from its working directory, which is /workspace and holds itself as
 * `workspace`. So a link that works in the shell works here, but one that ends outside the namespace is refused.
 */
export function resolve(volume: Volume, path: Path, lastLink: "follow" | "keep"): Resolved {
  // The directories entered so far, below the sandbox's `/`.
  const trail = path[0] === ALIAS ? [ROOT_INO, ROOT_INO] : [ROOT_INO];
  const pending = path.toReversed();
  const outside = (): Error =>
    refusal("invalid_path", `${quoted(path)} leads outside the namespace through a symbolic link`);

  for (let links = 0, name; (name = pending.pop()) !== undefined;) {
    const dir = trail.at(-1);
    if (name === "..") trail.pop();
    else if (name === ALIAS && trail.length < 2) trail.push(ROOT_INO);
    else if (dir === undefined) throw outside();
    else {
      const entry = name.length > NAME_MAX_BYTES ? undefined : lookup(volume, dir, name);
      const isLast = pending.length === 0;
      if (!entry) return { dir, missing: missingNames(path, [name, ...pending.reverse()]) };
      if (entry.type === S_IFLNK && !(isLast && lastLink === "keep")) {
        if (++links > SYMLINKS_MAX)
          throw refusal("invalid_path", `too many symbolic links in ${quoted(path)}`);
        const target = readlink(volume, volume.inode(entry.ino));
        if (target.startsWith("/")) trail.length = 0;
        pending.push(...target.split("/").filter(isName).reverse());
      } else if (isLast) return { dir, entry, missing: [] };
      else if (entry.type === S_IFDIR) trail.push(entry.ino);
      else throw refusal("not_a_directory", `${quoted([name])} in ${quoted(path)} is not a directory`);
    }
  }
  const dir = trail.at(-1);
  if (dir === undefined) throw outside();
  return { dir, missing: [] };
}

/** The inode at a path, following every link. */
export function findInode(volume: Volume, path: Path): Inode {
  const { dir, entry, missing } = resolve(volume, path, "follow");
  if (missing.length > 0) throw notFound(path);
  return volume.inode(entry?.ino ?? dir);
}

export function findFile(volume: Volume, path: Path): Inode {
  const inode = findInode(volume, path);
  if (!isFile(inode)) throw notAFile(path, inode.mode);
  return inode;
}

export function notFound(path: Path): Error {
  return refusal("not_found", `${quoted(path)} was not found`);
}

export function notAFile(path: Path, mode: number): Error {
  const kind = typeOf(mode) === S_IFDIR ? "a directory" : "a FIFO, socket or device";
  return refusal("not_a_file", `${quoted(path)} is ${kind}, not a file`);
}

function isName(name: Bytes): boolean {
  return name !== "" && name !== ".";
}

/** A link's target can hold what no parsed path does, and what could not be created. */
function missingNames(path: Path, names: Path): Path {
  if (names.some((name) => name === ".." || name.length > NAME_MAX_BYTES)) throw notFound(path);
  return names;
}
