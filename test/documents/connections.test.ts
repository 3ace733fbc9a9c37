import { createHmac } from "node:crypto";
import { join } from "node:path";
import { createInterface } from "node:readline";
import { execa } from "execa";
import { expect, inject, onTestFinished, test } from "vitest";
import { ALLOW_LOOPBACK } from "../receiver.js";
import { PROJECT, useServer } from "../server.js";
import { coversItsRoutes, roset } from "./roset.js";
import { standIn } from "./stand-in.js";

const server = useServer(ALLOW_LOOPBACK, { AWS_ACCESS_KEY_ID: "the-hosts", AWS_SECRET_ACCESS_KEY: "own" });
const AZURE_KEY = btoa("a dummy key");

/** Runs a server of test/servers for one test, and returns its URL. */
async function serve(args: string[], env = {}) {
  const child = execa(process.execPath, args, {
    cwd: join(PROJECT, "test/servers"),
    env,
    reject: false,
    killSignal: "SIGKILL",
  });
  onTestFinished(() => void child.kill());
  for await (const line of createInterface(child.stdout))
    if (/listens on/.test(line)) return /http:\S+/.exec(line)[0];
  throw new Error((await child).stderr);
}

/** Each makes the bucket `docs`, and gives a way to call the server behind our back. */
const KINDS = {
  async minio() {
    const endpoint = inject("s3Url");
    const direct = (method, key = "", body?) =>
      fetch(`${endpoint}/docs${key && `/${key}`}`, { method, body });
    await direct("PUT");
    return { direct, endpoint, credentials: { access_key_id: "dummy", secret_access_key: "dummy" } };
  },
  async azure_blob() {
    const flags = [
      "--blobHost",
      "127.0.0.1",
      "--blobPort",
      "0",
      "--inMemoryPersistence",
      "--disableTelemetry",
      "--silent",
    ];
    const endpoint = `${await serve(["node_modules/.bin/azurite-blob", ...flags], { AZURITE_ACCOUNTS: `acme:${AZURE_KEY}` })}/acme`;
    const fields = { sp: "rwdlc", ss: "b", srt: "sco", se: "2999-01-01T00:00:00Z", sv: "2019-12-12" };
    const signed = ["acme", fields.sp, fields.ss, fields.srt, "", fields.se, "", "", fields.sv, ""].join(
      "\n",
    );
    const query = new URLSearchParams({
      ...fields,
      sig: createHmac("sha256", atob(AZURE_KEY)).update(signed).digest("base64"),
    });
    const direct = (method, key = "", body?) =>
      fetch(`${endpoint}/docs${key ? `/${key}?` : "?restype=container&"}${query}`, {
        method,
        body,
        headers: { "x-ms-blob-type": "BlockBlob" },
      });
    await direct("PUT");
    return {
      direct,
      credentials: {
        connection_string: `AccountName=acme;AccountKey=${AZURE_KEY};BlobEndpoint=${endpoint};`,
      },
    };
  },
};

test.each(Object.keys(KINDS))("%s is verified, synced, browsed, written and processed", async (provider) => {
  const { direct, ...access } = await KINDS[provider]();
  const api = roset(server);
  for (const key of ["in/a.txt", "in/deep/er/b%20%26%20%C3%A9.txt", "in/c.txt", "out.txt"])
    expect((await direct("PUT", key, "walrus")).ok).toBe(true);
  const wish = { provider, name: "Docs", bucket_name: "docs", base_prefix: "in/", ...access };
  expect((await api.post("/connections/list-buckets", wish)).buckets).toContainEqual(
    expect.objectContaining({ name: "docs" }),
  );
  await api.refuses(
    "POST",
    "/connections/verify",
    { ...wish, bucket_name: "none" },
    400,
    /cannot be listed.*404/,
  );
  const { id, ...connection } = await api.post("/connections/verify", wish);
  expect(connection).toMatchObject({ status: "active", verified: true, bucket: "docs", space: api.name });
  expect(JSON.stringify(await api.get("/connections"))).not.toMatch(new RegExp(`dummy|${AZURE_KEY}`));
  const own = `/connections/${id}`;
  expect(await api.post(`${own}/test`)).toMatchObject({ success: true });

  const first = await api.get(`${own}/browse?limit=2`);
  const rest = await api.get(`${own}/enumerate?cursor=${encodeURIComponent(first.next_cursor)}`);
  expect([...first.objects, ...rest.objects].map(({ key }) => key)).toEqual([
    "in/a.txt",
    "in/c.txt",
    "in/deep/er/b & é.txt",
  ]);
  expect((await api.get(`${own}/browse?prefix=out`)).objects).toEqual([]);

  const sync = async (preview) => {
    expect(await api.post(`${own}/sync/preview`)).toEqual(preview);
    expect((await api.post(`${own}/sync`)).status).toBe("syncing");
    await expect
      .poll(() => api.get(`${own}/sync/progress`), { timeout: 10_000 })
      .toMatchObject({ status: "completed", percent: 100 });
  };
  await sync({ new_files: 3, updated_files: 0, deleted_files: 0, total_size_bytes: 18 });
  const names = async (route) => (await api.get(route)).nodes.map(({ name }) => name);
  expect(await names(`/nodes?connection_id=${id}&parent_id=null`)).toEqual(["a.txt", "c.txt", "deep"]);
  const [odd] = (await api.get("/nodes/search?q=%26")).nodes;
  expect(await names(`/nodes/${odd.parent_id}/children`)).toEqual(["b & é.txt"]);
  expect(await (await fetch((await api.get(`/nodes/${odd.id}/download`)).url)).text()).toBe("walrus");

  await direct("DELETE", "in/deep/er/b%20%26%20%C3%A9.txt");
  await direct("PUT", "in/a.txt", "penguin");
  await sync({ new_files: 0, updated_files: 1, deleted_files: 1, total_size_bytes: 7 });
  expect((await api.get(`${own}/sync/history`)).syncs).toMatchObject([
    { files_updated: 1, files_deleted: 1 },
    { files_added: 3 },
  ]);
  expect(await names("/nodes")).toEqual(["a.txt", "c.txt"]);
  const { job_ids } = await api.post("/files/process-batch", {
    connection_id: id,
    limit: 1,
    variants: ["searchable-index"],
  });
  await api.ended(job_ids[0]);
  expect(await api.found("penguin")).toEqual(["a.txt"]);

  await api.refuses("POST", "/nodes/upload/init", { connection_id: id, path: "../out.txt" }, 400, /"\.\."/);
  const { node_id, upload_url, upload_headers } = await api.post("/nodes/upload/init", {
    connection_id: id,
    path: "new/d é.txt",
  });
  await api.refuses("POST", "/nodes/upload/commit", { node_id }, 409, /no such object/);
  expect((await fetch(upload_url, { method: "PUT", body: "otter", headers: upload_headers })).ok).toBe(true);
  await api.ended((await api.post("/nodes/upload/commit", { node_id })).job_id);
  expect(await api.found("otter")).toEqual(["d é.txt"]);

  const { parent_id } = await api.get(`/nodes/${node_id}`);
  expect((await api.post(`${own}/upload`, { filename: "e.txt", parent_id })).node).toMatchObject({
    path: "in/new/e.txt",
    status: "uploading",
  });
  await api.refuses("PATCH", `/nodes/${parent_id}`, { parent_id }, 400, /into itself/);
  expect(await api.ok("PATCH", `/nodes/${node_id}`, { name: "moved", parent_id: null })).toMatchObject({
    name: "moved",
    parent_id: null,
  });
  await api.ok("DELETE", `/nodes/${parent_id}`);
  expect(await names("/nodes")).toEqual(["a.txt", "c.txt", "moved"]);
  await api.ok("DELETE", own);
  expect([await names("/nodes"), await (await direct("GET", "in/c.txt")).text()]).toEqual([[], "walrus"]);
});

test("an endpoint passes the address guard, and gets none of the host's credentials", async () => {
  const api = roset(server);
  const { url, requests } = await standIn({});
  const wish = { provider: "s3", name: "Bare", bucket: "docs", endpoint: url };
  await api.refuses("POST", "/connections", { ...wish, endpoint: "http://[::1]:9" }, 400, /--webhook-allow/);
  await api.refuses(
    "POST",
    "/connections",
    { ...wish, credentials: { role_arn: "arn" } },
    400,
    /assumes no role/,
  );
  await api.refuses(
    "POST",
    "/connections",
    { ...wish, endpoint: "", region: "a.test/" },
    400,
    /needs a region/,
  );
  const { id, status } = await api.post("/connections", wish);
  expect([status, await api.post(`/connections/${id}/test`)]).toEqual([
    "pending",
    { success: false, message: expect.stringContaining("404") },
  ]);
  expect((await api.get(`/connections/${id}`)).status).toBe("error");
  expect(JSON.stringify(requests)).not.toMatch(/authorization|amz|the-hosts/i);
  const offline = await server.workspace().createKey({ network: "none" });
  await roset(server, api.name, offline.api_key).refuses("POST", `/connections/${id}/test`, {}, 403);
});

test("each provider says what it needs", async () => {
  const api = roset(server);
  const { providers } = await api.get("/connections/providers");
  expect(providers.map(({ id }) => id)).toEqual([
    "s3",
    "gcs",
    "azure_blob",
    "r2",
    "minio",
    "supabase_storage",
    "b2",
    "do_spaces",
    "wasabi",
  ]);
  expect((await api.post("/connections/start", { provider: "r2" })).instructions.credentials).toContain(
    "account_id",
  );
});

coversItsRoutes(server, "connections");
