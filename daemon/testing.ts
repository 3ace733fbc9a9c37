import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { onTestFinished, test } from "vitest";
import { newDatabase } from "../test/backing.js";
import { openPostgresStores } from "./postgres-stores.js";
import { Postgres } from "./state/postgres.js";
import { openLmdbStores } from "./stores.js";

export function newDirectory() {
  const directory = mkdtempSync(join(tmpdir(), "troved-state-"));
  onTestFinished(() => rmSync(directory, { recursive: true }));
  return directory;
}

/** Real stores, which are closed and removed when the test ends. */
export async function openTestStores(engine: "LMDB" | "PostgreSQL", limits = {}) {
  const [directory, all] = [newDirectory(), { eventMaxCount: Infinity, ...limits }];
  const stores = await (engine === "LMDB"
    ? openLmdbStores(directory, all)
    : openPostgresStores(await Postgres.open(await newDatabase()), "host", all));
  onTestFinished(() => stores.close());
  return { ...stores, directory };
}

/** A test of the contract that both engines keep. */
export function contract(name: string, check: (stores) => Promise<void>, limits = {}) {
  test.for(["LMDB", "PostgreSQL"])(`${name} (%s)`, async (engine) =>
    check(await openTestStores(engine, limits)),
  );
}
