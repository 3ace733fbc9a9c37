import { constants, existsSync } from "node:fs";
import { copyFile, mkdir, readdir, rm } from "node:fs/promises";
import { dirname, join } from "node:path";
import { openAsOutsider } from "../../proto/wire/lmdb-outsider.js";
import { CATALOG_FILE } from "../documents/protocol.js";
import { IDENTITY_FILE, readIdentity } from "../state/identity.js";
import { DUMP, seal, SNAPSHOTS } from "./manifest.js";
import { runOnDatabase } from "./postgres-tools.js";

export interface Places {
  dataDir: string;
  bucketDir: string;
  databaseUrl?: string;
}

/**
 * Copies a data directory, whose roles must be stopped or holding their stores. Returns the backup's size.
 *
 * The order makes the parts fit. The catalog comes first, since it catches up with its files by the event log. The log
 * comes before the store, and a store that is held keeps the events that it has handed over. So after a restore each
 * change in the store has its event, once, and no event tells of a change that the store lacks.
 */
export async function backUp(
  { dataDir, bucketDir, databaseUrl }: Places,
  target: string,
  stillness: AbortSignal[],
): Promise<number> {
  const startedAt = new Date();
  const { databaseId, isClustered } = readIdentity(dataDir);
  if (isClustered)
    throw new Error("this host is in a cluster, whose data is in its database and bucket; back those up");
  if (databaseId && !databaseUrl)
    throw new Error("this data directory's state is in PostgreSQL, so it needs --database-url");
  const placeOf = async (path: string): Promise<string> => {
    await mkdir(dirname(join(target, path)), { recursive: true, mode: 0o700 });
    return join(target, path);
  };
  const copy = async (from: string, to: string): Promise<boolean> => {
    const isThere = await unlessGone(
      copyFile(from, await placeOf(to), constants.COPYFILE_FICLONE).then(() => true),
    );
    return isThere ?? false;
  };

  if (databaseId) {
    await runOnDatabase("pg_dump", databaseUrl!, ["--format=custom", "--file", await placeOf(DUMP)]);
  } else {
    if (existsSync(join(dataDir, CATALOG_FILE)))
      await copySqlite(join(dataDir, CATALOG_FILE), await placeOf(CATALOG_FILE));
    await copyLmdb(join(dataDir, "daemon/data.mdb"), await placeOf("daemon/data.mdb"));
  }
  await copyLmdb(join(dataDir, "storage/metadata.mdb"), await placeOf("storage/metadata.mdb"));
  // One that is gone was empty before the hold began. The next start cuts off what came after the metadata.
  const chunks = (await readdir(join(dataDir, "storage/chunks"))).map((name) => `storage/chunks/${name}`);
  for (const path of [...chunks, "storage/FORMAT", "secret.key", IDENTITY_FILE])
    await copy(join(dataDir, path), path);
  for (const signal of stillness) signal.throwIfAborted();

  for (const owner of ((await unlessGone(readdir(bucketDir))) ?? []).filter((name) =>
    /^[0-9a-f]{64}$/.test(name),
  )) {
    for (const id of (await unlessGone(readdir(join(bucketDir, owner)))) ?? []) {
      const [from, to] = [join(bucketDir, owner, id), join(SNAPSHOTS, owner, id)];
      await copy(join(from, "record.json"), join(to, "record.json"));
      if (!(await copy(join(from, "snapshot.tar.gz"), join(to, "snapshot.tar.gz"))))
        await rm(join(target, to), { recursive: true });
    }
  }
  return seal(target, startedAt);
}

/** Without its free pages. */
async function copyLmdb(from: string, to: string): Promise<void> {
  const database = openAsOutsider(from);
  await database.backup(to, true).finally(() => database.close());
}

async function copySqlite(from: string, to: string): Promise<void> {
  const { DatabaseSync } = await import("@photostructure/sqlite");
  const database = new DatabaseSync(from, { timeout: 10_000 });
  try {
    database.prepare("VACUUM INTO ?").run(to);
  } finally {
    database.close();
  }
}

function unlessGone<T>(reading: Promise<T>): Promise<T | undefined> {
  return reading.catch((error: NodeJS.ErrnoException) =>
    error.code === "ENOENT" ? undefined : Promise.reject(error),
  );
}
