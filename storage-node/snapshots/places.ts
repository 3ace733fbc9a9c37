import { mknod } from "../fs/create.js";
import { lookup, NAME_MAX_BYTES, type DirEntry } from "../fs/entries.js";
import { ROOT_INO, S_IFDIR, S_IFLNK } from "../fs/inode.js";
import type { Volume } from "../fs/volume.js";
import type { Bytes } from "../store/bytes.js";
import { ArchiveError, shown } from "./tar/member.js";

/** The names in a member's path, or in the target of its hard link. `what` says which, for errors. */
export function namesIn(path: Bytes, what: string): Bytes[] {
  if (path.startsWith("/")) throw new ArchiveError(`${what} is absolute`);
  if (path.includes("\0")) throw new ArchiveError(`${what} holds a NUL byte`);
  const names = path.split("/").filter((name) => name !== "" && name !== ".");
  if (names.includes(".."))
    throw new ArchiveError(`${what} holds "..", which could lead outside the archive`);
  if (names.some((name) => name.length > NAME_MAX_BYTES)) {
    throw new ArchiveError(`${what} holds a name longer than ${NAME_MAX_BYTES} bytes`);
  }
  return names;
}

/** Finds where members go in a volume, never following a symbolic link. */
export class Places {
  /** The directories that led to the last member. Most of them lead to the next one too. */
  private readonly trail: { name: Bytes; ino: number }[] = [];

  constructor(
    private readonly volume: Volume,
    private readonly pause: () => Promise<void>,
  ) {}

  /** The directory at `names`, made if it is missing. Only what is in it may be removed before the next call. */
  async directory(names: Bytes[]): Promise<number> {
    const { volume, trail } = this;
    const differsAt = trail.findIndex(({ name }, depth) => name !== names[depth]);
    if (differsAt >= 0) trail.length = differsAt;
    let dir = trail.at(-1)?.ino ?? ROOT_INO;
    for (const name of names.slice(trail.length)) {
      const entry = lookup(volume, dir, name);
      if (entry && entry.type !== S_IFDIR) {
        const kind = entry.type === S_IFLNK ? "a symbolic link" : "not a directory";
        const parent = shown(names.slice(0, trail.length + 1).join("/"));
        throw new ArchiveError(`it would be written through ${parent}, which is ${kind}`);
      }
      dir = (entry ?? this.changeEntries(dir, () => mknod(volume, dir, name, { mode: S_IFDIR | 0o755 }))).ino;
      trail.push({ name, ino: dir });
      await this.pause();
    }
    return dir;
  }

  /** The entry that a hard link names. */
  async linkTarget(target: Bytes): Promise<DirEntry> {
    const what = `its hard link's target, ${shown(target)},`;
    let entry: DirEntry | undefined = { name: "", ino: ROOT_INO, type: S_IFDIR, position: 0 };
    for (const name of namesIn(target, what)) {
      entry = entry.type === S_IFDIR ? lookup(this.volume, entry.ino, name) : undefined;
      if (!entry) throw new ArchiveError(`${what} is not an earlier member of the archive`);
      await this.pause();
    }
    if (entry.type === S_IFDIR) throw new ArchiveError(`${what} is a directory`);
    return entry;
  }

  /** Changes a directory's entries but not its time, which the archive may have set already. */
  changeEntries<T>(dir: number, change: () => T): T {
    const { volume } = this;
    return volume.store.atomically(() => {
      const { mtimeNs } = volume.inode(dir);
      const result = change();
      volume.putInode({ ...volume.inode(dir), mtimeNs });
      return result;
    });
  }
}
