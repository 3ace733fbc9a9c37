import { expect, test } from "vitest";
import { expectError, ISO_TIME } from "../gateway/testing.js";
import { useServer } from "./server.js";

const server = useServer();

const keysRoute = () => `/v1/workspaces/${server.credentials.workspace_id}/keys`;
const admin = () => server.namespace("any", server.credentials.admin_key);
const createKey = (fields) => server.workspace().createKey(fields);
const post = (ns, route, body) => ns.fetch(route, { method: "POST", body: JSON.stringify(body) });

function namespaceCalls(ns) {
  return [
    ...["/v1/exec", "/v1/exec/stream", "/exec"].map((route) => post(ns, route, { command: "true" })),
    post(ns, "/write", { path: "f", content: "" }),
    post(ns, "/delete", { path: "f" }),
    ns.fetch("/files/f", { method: "PUT", body: "x" }),
    ...["/files/f", "/v1/files", "/v1/files/content?path=f"].map((route) => ns.fetch(route)),
  ];
}

test("a key is made, listed without its secret, and revoked at once", async () => {
  const { status, body } = await admin().call("POST", keysRoute(), { name: "agent: é", namespace: null });
  const { api_key, ...record } = body;
  expect([status, api_key]).toEqual([201, expect.stringMatching(/^trove-sk-/)]);
  expect(record).toEqual({
    key_id: expect.stringMatching(/^key-/),
    name: "agent: é",
    prefix: api_key.slice(0, record.prefix.length),
    scope: "workspace",
    namespace: null,
    network: "public",
    read_only: false,
    created_at: ISO_TIME,
    expires_at: null,
  });
  expect((await admin().ok("GET", keysRoute())).keys).toContainEqual(record);

  const ns = server.namespace("revoked", api_key);
  await ns.write("f", "");
  const route = `${keysRoute()}/${record.key_id}`;
  expect(await admin().ok("DELETE", route)).toEqual({ key_id: record.key_id, revoked: true });
  for (const call of namespaceCalls(ns)) await expectError(call, 401, "unauthenticated");
  expect((await admin().ok("GET", keysRoute())).keys).not.toContainEqual(record);
  await expectError(admin().fetch(route, { method: "DELETE" }), 404, "not_found");
});

test.each([
  [{ admin: true }, "admin", null],
  [{}, "workspace", null],
  [{ namespace: "alice" }, "workspace", "alice"],
])("/v1/me describes a key made with %j", async (fields, scope, namespace) => {
  const { api_key, key_id } = await createKey({ name: "me", ...fields });
  expect(await server.namespace("any", api_key).ok("GET", "/v1/me")).toEqual({
    workspace_id: server.credentials.workspace_id,
    key_id,
    key_name: "me",
    scope,
    namespace,
    read_only: false,
    expires_at: null,
    capabilities: expect.arrayContaining(["exec.stdin"]),
  });
});

test.each([
  ["none", "none"],
  [[], "none"],
  [null, "public"],
  [
    ["PyPI.org.", "pypi.org", "bücher.example", "2A00::1"],
    ["pypi.org", "xn--bcher-kva.example", "2a00::1"],
  ],
])("a key's network of %j is kept as %j", async (asked, network) => {
  const { key_id } = await createKey({ name: "narrow", network: asked });
  const { keys } = await admin().ok("GET", keysRoute());
  expect(keys.find((key) => key.key_id === key_id).network).toEqual(network);
});

test.each([
  { network: "private" },
  { network: "pypi.org" },
  { network: "none", admin: true },
  { network: Array.from({ length: 65 }, (_, index) => `host${index}`) },
  ...["", "*.org", "https://a.org", "a.org:443", "a b", "a\nb", "10.0.0.0/8", "0x7f.1", "fe80::1%lo"].map(
    (host) => ({ network: [host] }),
  ),
])("a key with %j is refused", async (fields) => {
  const { status, body } = await admin().call("POST", keysRoute(), { name: "bad", ...fields });
  expect([status, JSON.stringify(body)]).toEqual([422, expect.stringContaining("network")]);
});

test("a locked key has its own namespace by default, and no other", async () => {
  const { api_key } = await createKey({ name: "locked", namespace: "alice" });
  const headers = { authorization: `Bearer ${api_key}` };
  await fetch(`${server.url}/files/f`, { method: "PUT", headers, body: "hers" });
  expect(await server.namespace("alice", api_key).read("f")).toBe("hers");
  expect(await server.namespace("alice").read("f")).toBe("hers");
  for (const call of namespaceCalls(server.namespace("bob", api_key))) {
    await expectError(call, 403, "forbidden", /alice/);
  }
});

test("a missing key is a 401 that says how to send one", async () => {
  const response = await fetch(`${server.url}/v1/me`);
  expect(response.headers.get("www-authenticate")).toBe("Bearer");
  await expectError(response, 401, "unauthenticated", /Authorization/);
});

test("a key that cannot be made says why", async () => {
  await expectError(post(admin(), keysRoute(), {}), 422, "invalid_field", /"name"/);
  await expectError(
    post(admin(), keysRoute(), { name: "n", admin: "true" }),
    422,
    "invalid_field",
    /"admin"/,
  );
  await expectError(post(admin(), keysRoute(), { name: "n", namespace: "a/b" }), 400, "invalid_namespace");
});
