import { statfsSync } from "node:fs";
import { open, type RootDatabase } from "lmdb";
import { refusal } from "../../proto/wire/errors.js";
import { MiB } from "../../proto/wire/limits.js";

/** Raise this with any change that an older daemon would misread. */
const FORMAT = 1;
const FORMAT_KEY = "format";
const MAX_TABLES = 32;
/** LMDB ends the process when a write finds no room. This is less than what the storage node leaves free. */
const ROOM_MIN_BYTES = MiB;

const directories = new WeakMap<RootDatabase, string>();

/** Opens the daemon's LMDB environment, in which each store has tables of its own. */
export async function openDatabase(directory: string): Promise<RootDatabase> {
  const database = open({ path: directory, noSubdir: false, maxDbs: MAX_TABLES });
  directories.set(database, directory);
  const format: unknown = database.get(FORMAT_KEY);
  if (format === undefined && database.getKeysCount() === 0) {
    await commit(database, () => database.putSync(FORMAT_KEY, FORMAT));
  } else if (format !== FORMAT) {
    await database.close();
    const found = JSON.stringify(format) ?? "none";
    throw new Error(`the daemon's state has format ${found}, and this troved reads only format ${FORMAT}`);
  }
  return database;
}

/** Runs `change` as one transaction, which a throw undoes, and resolves once that is on the disk. */
export async function commit<T>(database: RootDatabase, change: () => T): Promise<T> {
  const { bavail, bsize } = statfsSync(directories.get(database)!);
  if (bavail * bsize < ROOM_MIN_BYTES) throw refusal("out_of_space", "the server's disk is full");
  const result = await database.childTransaction(change);
  await database.flushed;
  return result;
}
