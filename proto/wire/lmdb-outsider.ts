import { mkdtempSync, rmSync, symlinkSync } from "node:fs";
import { tmpdir } from "node:os";
import { join, resolve } from "node:path";
import { open, type RootDatabase } from "lmdb";

/**
 * Reads the LMDB file of a server, which must be holding a read transaction for as long as this is used.
 *
 * No second process may share the server's lock file. When lmdb-js opens one, even to read, it writes there the number
 * of the latest commit that it saw, and so makes the server forget any commit that came in between. This opens the
 * data under another name, with a lock file of its own, and the server's transaction does the real one's job.
 */
export function openAsOutsider(path: string): RootDatabase {
  const directory = mkdtempSync(join(tmpdir(), "troved-reader-"));
  try {
    symlinkSync(resolve(path), join(directory, "data.mdb"));
    return open({ path: join(directory, "data.mdb"), maxDbs: 32, overlappingSync: false, readOnly: true });
  } finally {
    rmSync(directory, { recursive: true });
  }
}
