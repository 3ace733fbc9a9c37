import { createHash } from "node:crypto";
import { createReadStream, existsSync, readFileSync } from "node:fs";
import { open, readdir } from "node:fs/promises";
import { join, relative } from "node:path";
import { writePrivately } from "../state/private-file.js";

/** A backup has the layout of a data directory, and this file, which is written last. */
export const MANIFEST = "backup.json";
/** With `--database-url`: what pg_dump wrote. */
export const DUMP = "database.dump";
export const SNAPSHOTS = "snapshots";
const FORMAT = 1;

export interface Manifest {
  format: number;
  /** All that was acknowledged before this is in the backup. */
  started_at: string;
  /** The SHA-256 of each, by its path. */
  files: Record<string, string>;
}

/** Makes all in `directory` durable, and then says that it is whole. Returns its size. */
export async function seal(directory: string, startedAt: Date): Promise<number> {
  const manifest: Manifest = { format: FORMAT, started_at: startedAt.toISOString(), files: {} };
  const bytes = await syncTree(directory);
  for (const path of await filesIn(directory)) manifest.files[path] = await digestOf(join(directory, path));
  await writePrivately(join(directory, MANIFEST), `${JSON.stringify(manifest, null, 1)}\n`);
  return bytes;
}

export function readManifest(directory: string): Manifest {
  if (!existsSync(join(directory, MANIFEST)))
    throw new Error(`${directory} has no ${MANIFEST}: it is no backup, or one that was cut off`);
  let manifest: Partial<Manifest> | null = null;
  try {
    manifest = JSON.parse(readFileSync(join(directory, MANIFEST), "utf8")) as Manifest;
  } catch (error) {
    if (!(error instanceof SyntaxError)) throw error;
  }
  if (typeof manifest?.format === "number" && manifest.format !== FORMAT)
    throw new Error(`the backup has format ${manifest.format}, and this troved reads format ${FORMAT}`);
  const paths = Object.keys(manifest?.files ?? {});
  const isPlain = (path: string): boolean => path.split("/").every((name) => /^\w[\w.-]*$/.test(name));
  if (manifest?.format === FORMAT && paths.includes("storage/metadata.mdb") && paths.every(isPlain))
    return manifest as Manifest;
  throw new Error(`the backup's ${MANIFEST} is damaged`);
}

export async function digestOf(path: string): Promise<string> {
  const hash = createHash("sha256");
  for await (const piece of createReadStream(path, { highWaterMark: 1 << 20 })) hash.update(piece as Buffer);
  return hash.digest("hex");
}

/** Relative and sorted. None if there is no such directory. */
export async function filesIn(directory: string): Promise<string[]> {
  const entries = existsSync(directory)
    ? await readdir(directory, { recursive: true, withFileTypes: true })
    : [];
  return entries
    .flatMap((entry) => (entry.isFile() ? relative(directory, join(entry.parentPath, entry.name)) : []))
    .sort();
}

/** Returns the size of its files. */
export async function syncTree(directory: string): Promise<number> {
  let bytes = 0;
  for (const path of [...(await readdir(directory, { recursive: true })), ".", ".."]) {
    const handle = await open(join(directory, path));
    const [stats] = await Promise.all([handle.stat(), handle.sync()]).finally(() => handle.close());
    if (stats.isFile()) bytes += stats.size;
  }
  return bytes;
}
