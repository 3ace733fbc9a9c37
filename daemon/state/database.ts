import { statfsSync } from "node:fs";
import { open, type Key, type RootDatabase } from "lmdb";
import { refusal } from "../../proto/wire/errors.js";
import { headroomOf, MiB } from "../../proto/wire/limits.js";

/** Raise this with any change that an older daemon would misread. */
const FORMAT = 1;
const FORMAT_KEY = "format";
const MAX_TABLES = 32;
/** LMDB ends the process when a write finds no room. This is less than what the storage node leaves free. */
const ROOM_MIN_BYTES = MiB;

const directories = new WeakMap<RootDatabase, string>();

/** Opens the daemon's LMDB environment, in which each store has tables of its own. */
export async function openDatabase(directory: string): Promise<RootDatabase> {
  // Without overlapping syncs, nothing can be read before it is on the disk.
  const database = open({ path: directory, noSubdir: false, maxDbs: MAX_TABLES, overlappingSync: false });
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

/** What the change that is running wants done once it is durable. */
let followers: (() => void)[] | undefined;

/**
 * Runs `change` as one transaction, which a throw undoes, and resolves once that is on the disk. A `bulk` change can
 * wait for another day, and leaves the storage node half of its headroom, which deletions need.
 */
export async function commit<T>(database: RootDatabase, change: () => T, kind?: "bulk"): Promise<T> {
  const { bavail, blocks, bsize } = statfsSync(directories.get(database)!);
  const neededBytes = kind === "bulk" ? headroomOf(blocks * bsize) / 2 : ROOM_MIN_BYTES;
  if (bavail * bsize < neededBytes) throw refusal("out_of_space", "the server's disk is full");
  const mine: (() => void)[] = [];
  const result = await database.childTransaction(() => {
    followers = mine;
    try {
      return change();
    } finally {
      followers = undefined;
    }
  });
  for (const follow of mine) follow();
  return result;
}

/** Call inside a change. */
export function afterCommit(follow: () => void): void {
  followers!.push(follow);
}

/** The range of all keys that start with these parts. */
export function under(...parts: (string | number)[]): { start: Key; end: Key } {
  return { start: parts, end: [...parts, "\uffff"] };
}
