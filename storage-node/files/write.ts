import { shareBlocks, writeBlocks } from "../fs/content.js";
import { allocate, attach, mknod } from "../fs/create.js";
import type { DirEntry } from "../fs/entries.js";
import { isFile, ROOT_INO, S_IFDIR, S_IFREG, type Inode } from "../fs/inode.js";
import { detach } from "../fs/remove.js";
import { openScratch, type Borrowed } from "../fs/versions.js";
import { NO_QUOTA, type Volume } from "../fs/volume.js";
import { BLOCK_BYTES } from "../store/blocks.js";
import type { Store } from "../store/store.js";
import type { Path } from "../fs/path.js";
import { notAFile, resolve } from "./resolve.js";

/**
 * Content on its way in. It gathers in a private volume, where no reader, checkpoint or crash can show half of
 * it, and its blocks then pass to the namespace without being copied.
 */
export class Staged {
  readonly file: Inode;
  readonly scratch: Borrowed;
  /** The start of the next block. The store writes whole blocks straight to the disk. */
  private readonly tail = Buffer.allocUnsafe(BLOCK_BYTES);
  private tailLength = 0;

  constructor(store: Store) {
    this.scratch = openScratch(store, NO_QUOTA);
    const { volume } = this.scratch;
    this.file = allocate(volume, volume.inode(ROOT_INO), { mode: S_IFREG });
  }

  get size(): number {
    return this.file.size + this.tailLength;
  }

  append(data: Uint8Array): void {
    this.scratch.volume.requireRoom(data.length, 0);
    while (data.length > 0) {
      const piece = data.subarray(0, BLOCK_BYTES - this.tailLength);
      this.tail.set(piece, this.tailLength);
      this.tailLength += piece.length;
      if (this.tailLength === BLOCK_BYTES) this.flush();
      data = data.subarray(piece.length);
    }
  }

  flush(): void {
    writeBlocks(this.scratch.volume, this.file, this.file.size, this.tail.subarray(0, this.tailLength));
    this.tailLength = 0;
  }
}

interface Plan {
  dir: number;
  /** The directories to make, and then the file. */
  names: Path;
  replaced?: { entry: DirEntry; inode: Inode };
}

/** Finds where a file of `size` bytes would go, or says why it cannot. Changes nothing. */
export function planWrite(volume: Volume, path: Path, size: number, diskBytes = size): Plan {
  const { dir, entry, missing } = resolve(volume, path, "follow");
  if (missing.length > 0) {
    volume.requireRoom(size, missing.length, diskBytes);
    return { dir, names: missing };
  }
  const inode = volume.inode(entry?.ino ?? dir);
  if (!entry || !isFile(inode)) throw notAFile(path, inode.mode);
  volume.requireRoom(size - (inode.nlink === 1 ? inode.stored : 0), 0, diskBytes);
  return { dir, names: [entry.name], replaced: { entry, inode } };
}

/**
 * Puts a new file at `path` in one step, as a rename over the old one would: who has that one open keeps it whole.
 * The new file takes over its permissions and owner.
 */
export function putFile(volume: Volume, path: Path, content: Uint8Array | Staged): Inode {
  if (content instanceof Staged) content.flush();
  const plan =
    content instanceof Staged
      ? planWrite(volume, path, content.size, 0)
      : planWrite(volume, path, content.length);
  const { mode = S_IFREG | 0o644, uid, gid } = plan.replaced?.inode ?? {};
  let { dir } = plan;
  for (const name of plan.names.slice(0, -1)) dir = mknod(volume, dir, name, { mode: S_IFDIR | 0o755 }).ino;
  const inode = allocate(volume, volume.inode(dir), { mode, uid, gid });
  if (content instanceof Staged) shareBlocks(volume, inode, content.scratch.volume, content.file);
  else writeBlocks(volume, inode, 0, content);
  if (plan.replaced) detach(volume, dir, plan.replaced.entry);
  return attach(volume, dir, plan.names.at(-1)!, inode);
}

/** Smaller content makes one draft block, which cannot fail half way, and so needs no staging. */
export function needsStaging(content: Uint8Array): boolean {
  return content.length >= BLOCK_BYTES;
}
