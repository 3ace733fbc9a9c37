import { mkdir, open, statfs } from "node:fs/promises";
import { dirname } from "node:path";
import { MiB } from "../../proto/wire/limits.js";
import { codeOf, Errno } from "../store/errno.js";

/** The store may be on the same disk, and needs this much to commit and to delete. */
const RESERVE_BYTES = 64 * MiB;
const RESERVE_SHARE_MAX = 1 / 8;

/** Writes a new file and syncs it, unless that would use up the disk's reserve. Returns its size. */
export async function writeDurably(path: string, pieces: AsyncIterable<Buffer> | Buffer[]): Promise<number> {
  const file = await open(path, "wx", 0o600);
  try {
    let size = 0;
    for await (const piece of pieces) {
      const { bavail, blocks, bsize } = await statfs(path);
      const reserve = Math.min(RESERVE_BYTES, blocks * bsize * RESERVE_SHARE_MAX);
      if (bavail * bsize - piece.length < reserve) throw fullDisk();
      await file.writeFile(piece);
      size += piece.length;
    }
    await file.sync();
    return size;
  } finally {
    await file.close();
  }
}

/** Makes a directory and its parents. Node's own recursive form reports a full disk as ENOENT. */
export async function makeDirectory(path: string): Promise<void> {
  const make = (): Promise<void> => unless(["EEXIST"], mkdir(path, { mode: 0o700 }));
  try {
    await make();
  } catch (error) {
    if (codeOf(error) !== "ENOENT") throw error;
    await makeDirectory(dirname(path));
    await make();
  }
}

export async function syncPath(path: string): Promise<void> {
  const handle = await open(path);
  await handle.sync().finally(() => handle.close());
}

export function asFullDisk(error: unknown): unknown {
  return ["ENOSPC", "EDQUOT"].includes(codeOf(error) ?? "") ? fullDisk() : error;
}

/** The result, or undefined if the call fails with one of `codes`. */
export async function unless<T>(codes: string[], call: Promise<T>): Promise<T | undefined> {
  try {
    return await call;
  } catch (error) {
    if (codes.includes(codeOf(error) ?? "")) return undefined;
    throw error;
  }
}

function fullDisk(): Errno {
  return new Errno("ENOSPC", "the disk that holds the snapshots is full");
}
