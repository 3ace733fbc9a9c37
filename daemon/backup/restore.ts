import { constants, existsSync } from "node:fs";
import { copyFile, mkdir, readdir, rm } from "node:fs/promises";
import { dirname, join } from "node:path";
import { messageOf } from "../../proto/wire/message.js";
import { writePrivately } from "../state/private-file.js";
import type { Places } from "./back-up.js";
import { digestOf, DUMP, readManifest, SNAPSHOTS, syncTree, type Manifest } from "./manifest.js";
import { runOnDatabase } from "./postgres-tools.js";
import { RESTORING } from "./restoring.js";

/** What a data directory may have and still be empty. */
const NO_DATA = ["run", "lost+found", SNAPSHOTS, RESTORING];
/** What an earlier try may have left, of this backup or another. */
const RESTORED = ["storage", "daemon", "documents", "secret.key", "host.json"];

/** The data directory must be locked. No server starts on it until this has ended well, and it may be run again. */
export async function restore(
  source: string,
  { dataDir, bucketDir, databaseUrl }: Places,
): Promise<Manifest> {
  const manifest = readManifest(source);
  const { [DUMP]: dump, ...files } = manifest.files;
  if (dump && !databaseUrl)
    throw new Error("this backup's state was in PostgreSQL; name an empty database with --database-url");
  if (!dump && databaseUrl)
    throw new Error(
      'this backup has no database; restore it without --database-url, and then run "troved node import"',
    );
  const present = (await readdir(dataDir)).filter((name) => !NO_DATA.includes(name));
  if (present.length > 0 && !existsSync(join(dataDir, RESTORING)))
    throw new Error(`--data-dir ${dataDir} is not empty: it has ${present.sort().slice(0, 5).join(", ")}`);
  for (const [path, digest] of Object.entries(manifest.files)) {
    const found = await digestOf(join(source, path)).catch((error: unknown) => {
      throw new Error(`the backup's ${path} cannot be read: ${messageOf(error)}`);
    });
    if (found !== digest) throw new Error(`the backup's ${path} is damaged: its checksum differs`);
  }

  await writePrivately(join(dataDir, RESTORING), "");
  for (const name of present.filter((one) => RESTORED.includes(one)))
    await rm(join(dataDir, name), { recursive: true });
  await mkdir(bucketDir, { recursive: true, mode: 0o700 });
  for (const path of Object.keys(files)) {
    const to = path.startsWith(`${SNAPSHOTS}/`)
      ? join(bucketDir, path.slice(SNAPSHOTS.length))
      : join(dataDir, path);
    await mkdir(dirname(to), { recursive: true, mode: 0o700 });
    await copyFile(join(source, path), to, constants.COPYFILE_FICLONE);
  }
  for (const directory of [dataDir, bucketDir]) await syncTree(directory);
  if (dump) await runOnDatabase("pg_restore", databaseUrl!, ["--single-transaction", join(source, DUMP)]);
  await rm(join(dataDir, RESTORING));
  await syncTree(dataDir);
  return manifest;
}
