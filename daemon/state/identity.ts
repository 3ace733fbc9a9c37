import { existsSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { newId } from "./ids.js";
import { writePrivately } from "./private-file.js";

export const IDENTITY_FILE = "host.json";

/** What a data directory remembers of its database. It has no such file while its state is in LMDB. */
export interface Identity {
  hostId: string;
  databaseId?: string;
  isClustered?: boolean;
  /** `troved node import` has begun and not ended. The other fields are as before it. */
  isImporting?: boolean;
}

export function readIdentity(dataDir = "."): Identity {
  const path = join(dataDir, IDENTITY_FILE);
  return existsSync(path) ? (JSON.parse(readFileSync(path, "utf8")) as Identity) : { hostId: newId("host") };
}

export function writeIdentity(identity: Identity): Promise<void> {
  return writePrivately(IDENTITY_FILE, `${JSON.stringify(identity)}\n`);
}
