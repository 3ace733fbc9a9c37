import { inspect } from "node:util";
import { beforeAll, expect, test } from "vitest";
import { SCOPES, SPACE_SCOPES } from "../../daemon/access/scopes.js";
import { SERVICES } from "../../daemon/public-api.js";
import { reasonOf } from "../../proto/wire/errors.js";
import { fromPlain } from "../../proto/wire/plain.js";
import { documentedRoutes, roset, rosetAdmin } from "../documents/roset.js";
import { ALLOW_LOOPBACK } from "../receiver.js";
import { rpcClient, streamOf } from "../rpc.js";
import { useServer } from "../server.js";
import { DOCUMENT_ROWS } from "./document-table.js";

const server = useServer([...ALLOW_LOOPBACK, "--auth-failure-limit", "1000", "--log-level", "warn"]);
const METHODS = SERVICES.flatMap(({ methods }) => methods);
const REASONS = { 401: "unauthenticated", 403: "forbidden", 404: "not_found" };
/** Whatever belongs to the target holds this. */
const PRIVATE = "private-matter";
const BY_PORTAL =
  /\/(files|files\/\{file_id\}.*|search|qa)$|\/(ListDocuments|GetDocument|\w+Variants?|SignDownload|Search|Answer)$/;

let target, keys, stateOf, before;
beforeAll(async () => {
  const [admin, api, workspace] = [rosetAdmin(server), roset(server, "target"), server.workspace()];
  const file = await api.upload(PRIVATE, PRIVATE, { variants: "markdown,searchable-index" });
  const batch = await api.post("/upload/batch", { files: [{ filename: PRIVATE }] });
  const { id: connection_id } = await api.post("/connections", {
    provider: "minio",
    name: PRIVATE,
    bucket: "b",
    endpoint: "http://127.0.0.1:9",
  });
  const { node } = await api.post("/nodes/upload/init", { connection_id, path: `${PRIVATE}/${PRIVATE}` });
  await admin.ok("PUT", "/org/provider-keys", {
    provider: "reducto",
    base_url: `http://127.0.0.1:9/${PRIVATE}`,
  });
  const scoped = (scopes, name = "scoped") => admin.post("/org/api-keys", { name, scopes });
  const revoked = await scoped();
  await admin.ok("DELETE", `/org/api-keys/${revoked.id}`);
  target = {
    ...{
      space: "target",
      file_id: file.id,
      batch_id: batch.batch_id,
      job_id: batch.files[0].job_id,
      type: "markdown",
      provider: "reducto",
    },
    ...{
      connection_id,
      node_id: node.id,
      parent_id: node.parent_id,
      token: "none",
      key_id: (await scoped([], PRIVATE)).id,
    },
    webhook_id: (
      await admin.post("/webhooks", { url: `http://127.0.0.1:9/${PRIVATE}`, events: ["file.deleted"] })
    ).id,
  };
  const made = async (fields) => (await workspace.createKey(fields)).api_key;
  const foreign = JSON.parse((await server.operate("workspace", "create")).stdout);
  keys = {
    revoked: revoked.key,
    readOnly: await made({ read_only: true }),
    elsewhere: await made({ namespace: "elsewhere" }),
    foreign: (await roset(server, "", foreign.admin_key).post("/org/api-keys", { name: "all" })).key,
    foreignAdmin: foreign.admin_key,
    portal: (await api.post("/portal/tokens", { space: "elsewhere" })).token,
    upload: batch.files[0].upload_url.split("/").at(-1),
    download: (await api.get(`/files/${file.id}/download`)).url.split("/").at(-1),
    allBut: Object.fromEntries(
      await Promise.all(
        SCOPES.map(async (scope) => [scope, (await scoped(SCOPES.filter((one) => one !== scope))).key]),
      ),
    ),
  };
  const lists = [
    ...["/files", "/jobs", "/connections", "/nodes"].map((route) => [api, route]),
    ...["/webhooks", "/org/provider-keys"].map((route) => [admin, route]),
  ];
  stateOf = () => Promise.all([...lists.map(([one, route]) => one.get(route)), workspace.ok("GET", "/keys")]);
  before = await stateOf();
});

/** Each returns the reason for which the call was refused, or "ok", and the text of the answer. */
async function byRoute(route: string, fields, key) {
  const [method, pattern] = route.split(" ");
  const path = pattern.replace(/\{(\w+)\}/g, (_, name) => (name === "pass" ? (key ?? "none") : target[name]));
  const hasBody = method !== "GET" && (method !== "DELETE" || path.endsWith("/files"));
  const response = await fetch(`${server.url}${path}?${hasBody ? "" : new URLSearchParams(fields)}`, {
    method,
    headers: key && { authorization: `ApiKey ${key}` },
    body: hasBody ? JSON.stringify(fields) : undefined,
  });
  return [response.ok ? "ok" : (REASONS[response.status] ?? "refused"), await response.text()];
}

async function byRpc(method, fields, key) {
  const ids = Object.fromEntries(
    Object.entries(target).filter(([name]) => name.endsWith("_id") && name !== "parent_id"),
  );
  const message = fromPlain(method.input, { ...ids, ...(fields.file && { file_id: "" }), ...fields });
  try {
    const answer = rpcClient(server, method.parent, key)[method.localName](
      method.methodKind === "client_streaming" ? streamOf(message) : message,
    );
    const messages = [];
    for await (const one of answer[Symbol.asyncIterator] ? answer : [answer]) messages.push(one);
    return ["ok", inspect(messages, { depth: null })];
  } catch (error) {
    return [reasonOf(error), error.message];
  }
}

const CASES = DOCUMENT_ROWS.flatMap(({ need, routes, rpcs, fields = () => ({}) }) => [
  ...routes.map((name) => ({ name, need, call: (key) => byRoute(name, fields(target), key) })),
  ...rpcs.map((name) => {
    const method = METHODS.find(({ parent, name: own }) => `${parent.name}/${own}` === name);
    return { name, need, call: (key) => byRpc(method, fields(target), key) };
  }),
]);

test("the manual names a test for every route", () => {
  expect(
    documentedRoutes()
      .map(({ route }) => route)
      .sort(),
  ).toEqual(DOCUMENT_ROWS.flatMap(({ routes }) => routes).sort());
});

test.each(CASES)("$name needs $need", async ({ name, need, call }) => {
  const outcome = async (key) => {
    const [reason, text] = await call(key);
    expect(text).not.toContain(PRIVATE);
    return reason;
  };
  for (const key of [undefined, "rsk_unknown", keys.revoked])
    expect(await outcome(key)).toBe(need === "open" ? "ok" : "unauthenticated");
  if (need === "open" || need === "key") return expect(await outcome(keys.readOnly)).toBe("ok");
  if (need === "upload" || need === "download") {
    for (const key of [keys.portal, keys[need === "upload" ? "download" : "upload"]])
      expect(await outcome(key)).toBe("forbidden");
    return;
  }

  const scopes = need.split(" ");
  const isOfSpace = SPACE_SCOPES.includes(scopes[0]);
  const { admin_key, api_key } = server.credentials;
  const denied = [
    ...scopes.map((scope) => keys.allBut[scope]),
    isOfSpace && need !== "analytics:read" && admin_key,
    !isOfSpace && keys.elsewhere,
    !isOfSpace && need !== "org:read" && api_key,
    need.endsWith(":write") && keys.readOnly,
    !(need === "files:read" && BY_PORTAL.test(name)) && keys.portal,
    !name.endsWith("UploadDocument") && keys.upload,
    !name.endsWith("DownloadDocument") && keys.download,
  ];
  for (const [index, key] of denied.entries())
    if (key) expect(await outcome(key), `${index}`).toBe("forbidden");

  // These get past the scope, and find nothing of the target's.
  const isById =
    /_id\}/.test(name) ||
    /\/(Get|Delete|Cancel|Retry|Update|Test|Sign|Revoke|Commit)(Document|Batch|Variant|Job|Connection|Node\w*|Download|ApiKey)$/.test(
      name,
    );
  for (const key of [keys.elsewhere, keys.portal])
    expect(await outcome(key)).toMatch(isById ? /^(not_found|forbidden)$/ : /^(?!unauthenticated|internal)/);
  expect(await outcome(keys.foreign)).toMatch(
    isById ? /^not_found$/ : /^(?!forbidden|unauthenticated|internal)/,
  );
});

test("none of that has changed anything of the target's", async () => {
  expect(await stateOf()).toEqual(before);
});
