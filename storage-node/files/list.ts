import { decodeCursor, encodeCursor } from "../../proto/wire/paging.js";
import { entriesByName, isEmpty } from "../fs/entries.js";
import { isDirectory, S_IFDIR } from "../fs/inode.js";
import type { Volume } from "../fs/volume.js";
import type { Pacer } from "../store/pacer.js";
import { fileInfo, type FileInfo } from "../fs/file-info.js";
import type { Path } from "../fs/path.js";
import { findInode } from "./resolve.js";

const LIMITS = { recursive: { entries: 1000, levels: 20 }, flat: { entries: 10_000, levels: 1 } };

export interface Listing {
  entries: FileInfo[];
  truncated: boolean;
  nextCursor: string;
}

/** An entry's place in the order: its names from the listed directory, and whether the last is a directory. */
interface Place {
  names: Path;
  isDirectory: boolean;
}

/** Lists a volume that holds still: directories first, each followed by what is in it, and then the rest. */
export async function listFiles(
  volume: Volume,
  path: Path,
  { recursive, cursor }: { recursive: boolean; cursor: string },
  pacer: Pacer,
): Promise<Listing> {
  const limits = recursive ? LIMITS.recursive : LIMITS.flat;
  const top = findInode(volume, path);
  const listing: Listing = { entries: [], truncated: false, nextCursor: "" };
  if (!isDirectory(top)) return { ...listing, entries: [fileInfo(path, top)] };
  let last: Place | undefined;

  /** Lists what follows `after` in `dir`. Returns false once the page is full. */
  async function visit(dir: number, above: Path, after: Place | undefined): Promise<boolean> {
    const resumeName = after?.names[above.length];
    const resumesInDirectories = after && (after.isDirectory || after.names.length > above.length + 1);
    for (const directories of [true, false]) {
      const resumes = resumeName !== undefined && directories === resumesInDirectories;
      if (resumeName !== undefined && directories && !resumes) continue;
      for (const { name, ino, type } of entriesByName(volume, dir, resumes ? resumeName : "")) {
        if (pacer.due) await pacer.rest();
        if ((type === S_IFDIR) !== directories) continue;
        const names = [...above, name];
        const isListed = resumes && name === resumeName;
        if (!isListed) {
          if (listing.entries.length === limits.entries) return false;
          listing.entries.push(fileInfo([...path, ...names], volume.inode(ino)));
          last = { names, isDirectory: directories };
        }
        if (!directories || !recursive) continue;
        if (names.length >= limits.levels) listing.truncated ||= !isEmpty(volume, ino);
        else if (!(await visit(ino, names, isListed ? after : undefined))) return false;
      }
    }
    return true;
  }

  if (await visit(top.ino, [], placeIn(cursor))) return listing;
  const nextCursor = encodeCursor("files", [last!.isDirectory ? "d" : "f", ...last!.names]);
  return { ...listing, truncated: true, nextCursor };
}

function placeIn(cursor: string): Place | undefined {
  const [kind, ...names] = decodeCursor("files", cursor) ?? [];
  return kind === undefined ? undefined : { names, isDirectory: kind === "d" };
}
