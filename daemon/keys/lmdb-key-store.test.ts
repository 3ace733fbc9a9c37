import { mkdtempSync, readFileSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { afterEach, beforeEach, expect, test } from "vitest";
import { openDatabase } from "../state/database.js";
import { ensureFirstWorkspace } from "./first-workspace.js";
import { LmdbKeyStore } from "./lmdb-key-store.js";
import { hashSecret, mintKey } from "./mint.js";

let directory, database, store: LmdbKeyStore;
const newKey = (workspaceId: string) => mintKey({ workspaceId, name: "key", scope: "workspace" }).key;

beforeEach(async () => {
  directory = mkdtempSync(join(tmpdir(), "troved-keys-"));
  database = await openDatabase(directory);
  store = new LmdbKeyStore(database);
});
afterEach(async () => {
  await database.close();
  rmSync(directory, { recursive: true });
});

test("the limit on keys holds under concurrent adds, and a removal makes room", async () => {
  await store.addWorkspace({ id: "ws-a", createdAtMs: 0 }, []);
  const keys = Array.from({ length: 8 }, () => newKey("ws-a"));
  const added = await Promise.all(keys.map((key) => store.addKey(key, 5)));
  expect(added.filter(Boolean)).toHaveLength(5);
  expect(await store.listKeys("ws-a")).toEqual(keys.slice(0, 5));
  await store.removeKey("ws-a", keys[0].id);
  expect(await store.addKey(keys[7], 5)).toBe(true);
});

test("one workspace neither lists nor removes another's keys", async () => {
  const theirs = newKey("ws-ab");
  await store.addWorkspace({ id: "ws-a", createdAtMs: 0 }, []);
  await store.addWorkspace({ id: "ws-ab", createdAtMs: 0 }, [theirs]);
  expect(await store.listKeys("ws-a")).toEqual([]);
  expect(await store.removeKey("ws-a", theirs.id)).toBe(false);
  expect(await store.findKey(theirs.hash)).toEqual(theirs);
});

test("the first workspace is made once, and only its keys' hashes are stored", async () => {
  const { api_key, admin_key } = await ensureFirstWorkspace(store, { baseUrl: "" });
  expect(await ensureFirstWorkspace(store, { baseUrl: "" })).toBeUndefined();
  expect(await store.findKey(hashSecret(admin_key))).toMatchObject({ scope: "admin" });
  const stored = readFileSync(join(directory, "data.mdb"), "latin1");
  for (const secret of [api_key, admin_key]) expect(stored).not.toContain(secret);
});

test("no workspace is made when its keys cannot be saved", async () => {
  const credentialsFile = join(directory, "data.mdb", "credentials.json");
  await expect(ensureFirstWorkspace(store, { baseUrl: "", credentialsFile })).rejects.toThrow(
    credentialsFile,
  );
  expect(await store.listWorkspaceIds()).toEqual([]);
});
