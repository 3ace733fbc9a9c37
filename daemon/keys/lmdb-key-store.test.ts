import { readFileSync } from "node:fs";
import { join } from "node:path";
import { beforeEach, expect, test } from "vitest";
import { openTestStores } from "../testing.js";
import { reportOf } from "./key-events.js";
import { hashSecret, mintKey } from "./mint.js";
import { ensureFirstWorkspace } from "./workspaces.js";

let directory, store;
const newKey = (workspaceId: string, fields = {}) =>
  mintKey({ workspaceId, name: "key", scope: "workspace", ...fields }).key;
const REPORT = reportOf("ws-a", undefined, { type: "key.created", data: {} });
const addWorkspace = (id, keys = []) => store.addWorkspace({ id, name: "", createdAtMs: 0 }, keys, REPORT);

beforeEach(async () => {
  ({ directory, keys: store } = await openTestStores());
});

test("the limit on keys holds under concurrent adds, and a removal makes room", async () => {
  await addWorkspace("ws-a");
  const keys = Array.from({ length: 8 }, () => newKey("ws-a"));
  const added = await Promise.all(keys.map((key) => store.addKey(key, 5, REPORT)));
  expect(added.filter(Boolean)).toHaveLength(5);
  expect(await store.listKeys("ws-a")).toEqual(keys.slice(0, 5));
  await store.removeKey("ws-a", keys[0].id, () => REPORT);
  expect(await store.addKey(keys[7], 5, REPORT)).toBe(true);
});

test("one workspace neither lists nor removes another's keys", async () => {
  const theirs = newKey("ws-ab");
  await addWorkspace("ws-a");
  await addWorkspace("ws-ab", [theirs]);
  expect(await store.listKeys("ws-a")).toEqual([]);
  expect(await store.removeKey("ws-a", theirs.id, () => REPORT)).toBeUndefined();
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
  expect(await store.listWorkspaces()).toEqual([]);
});

test("a key is listed as expired from its instant on, until it is removed", async () => {
  const [early, late] = [1000, 2000].map((expiresAtMs) => newKey("ws-a", { expiresAtMs }));
  await addWorkspace("ws-a", [late, newKey("ws-a"), early]);
  expect(await store.listExpiredKeys(999, 10)).toEqual([]);
  expect(await store.listExpiredKeys(2000, 10)).toEqual([early, late]);
  await store.removeKey("ws-a", early.id, () => REPORT);
  expect(await store.listExpiredKeys(2000, 10)).toEqual([late]);
});
