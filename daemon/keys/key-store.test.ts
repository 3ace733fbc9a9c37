import { readFileSync } from "node:fs";
import { join } from "node:path";
import { expect } from "vitest";
import { hashSecret } from "../state/hash-secret.js";
import { contract } from "../testing.js";
import { reportOf } from "./key-events.js";
import { mintKey } from "./mint.js";
import { ensureFirstWorkspace } from "./workspaces.js";

const newKey = (workspaceId: string, fields = {}) =>
  mintKey({ workspaceId, name: "key", scope: "workspace", ...fields }).key;
const REPORT = reportOf("ws-a", undefined, { type: "key.created", data: {} });
const addWorkspace = (store, id, keys = []) =>
  store.addWorkspace({ id, name: "", createdAtMs: 0 }, keys, REPORT);

contract(
  "the limit on keys holds under concurrent adds, and a removal makes room",
  async ({ keys: store }) => {
    await addWorkspace(store, "ws-a");
    const keys = Array.from({ length: 8 }, () => newKey("ws-a"));
    const added = await Promise.all(keys.map((key) => store.addKey(key, 5, REPORT)));
    expect(added.filter(Boolean)).toHaveLength(5);
    expect(await store.listKeys("ws-a")).toEqual(keys.slice(0, 5));
    await store.removeKey("ws-a", keys[0].id, () => REPORT);
    expect(await store.addKey(keys[7], 5, REPORT)).toBe(true);
  },
);

contract("one workspace neither lists nor removes another's keys", async ({ keys: store }) => {
  const theirs = newKey("ws-ab");
  await addWorkspace(store, "ws-a");
  await addWorkspace(store, "ws-ab", [theirs]);
  expect(await store.listKeys("ws-a")).toEqual([]);
  expect(await store.removeKey("ws-a", theirs.id, () => REPORT)).toBeUndefined();
  expect(await store.findKey(theirs.hash)).toEqual(theirs);
});

contract(
  "the first workspace is made once, and only its keys' hashes are stored",
  async ({ keys: store, db, directory }) => {
    const { api_key, admin_key } = await ensureFirstWorkspace(store, { baseUrl: "" });
    expect(await ensureFirstWorkspace(store, { baseUrl: "" })).toBeUndefined();
    expect(await store.findKey(hashSecret(admin_key))).toMatchObject({ scope: "admin" });
    const stored = db
      ? JSON.stringify(await db.all("SELECT * FROM keys, events"))
      : readFileSync(join(directory, "data.mdb"), "latin1");
    expect(stored).toContain(hashSecret(api_key));
    for (const secret of [api_key, admin_key]) expect(stored).not.toContain(secret);
  },
);

contract("no workspace is made when its keys cannot be saved", async ({ keys: store }) => {
  const credentialsFile = "/dev/null/credentials.json";
  await expect(ensureFirstWorkspace(store, { baseUrl: "", credentialsFile })).rejects.toThrow(
    credentialsFile,
  );
  expect(await store.listWorkspaces()).toEqual([]);
});

contract("a key is listed as expired from its instant on, until it is removed", async ({ keys: store }) => {
  const [early, late] = [1000, 2000].map((expiresAtMs) => newKey("ws-a", { expiresAtMs }));
  await addWorkspace(store, "ws-a", [late, newKey("ws-a"), early]);
  expect(await store.listExpiredKeys(999, 10)).toEqual([]);
  expect(await store.listExpiredKeys(2000, 10)).toEqual([early, late]);
  await store.removeKey("ws-a", early.id, () => REPORT);
  expect(await store.listExpiredKeys(2000, 10)).toEqual([late]);
});
