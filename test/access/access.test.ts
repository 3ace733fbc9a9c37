import { randomUUID } from "node:crypto";
import { setTimeout as delay } from "node:timers/promises";
import { inspect } from "node:util";
import { beforeAll, describe, expect, onTestFinished, test } from "vitest";
import { SERVICES } from "../../daemon/public-api.js";
import { LoginService } from "../../proto/gen/troved/v1/login_pb.js";
import { reasonOf } from "../../proto/wire/errors.js";
import { rpcClient, streamOf } from "../rpc.js";
import { useServer } from "../server.js";
import { DOCUMENT_ROWS } from "./document-table.js";
import { ROWS, type Row } from "./table.js";

const server = useServer(["--auth-failure-limit", "1000", "--log-level", "warn"]);
const METHODS = SERVICES.flatMap(({ methods }) => methods);
const nameOf = (method) => `${method.parent.name}/${method.name}`;
const REASONS = { 401: "unauthenticated", 403: "forbidden", 404: "not_found" };
/** Whatever belongs to the target holds this. */
const PRIVATE = "private-matter";

let keys, foreign;
beforeAll(async () => {
  const admin = server.workspace();
  const revoked = await admin.createKey();
  await admin.ok("DELETE", `/keys/${revoked.key_id}`);
  const made = async (fields) => (await admin.createKey(fields)).api_key;
  const expiry = Date.now() + 1500;
  keys = {
    revoked: revoked.api_key,
    expired: await made({ expires_at: new Date(expiry).toISOString() }),
    readOnly: await made({ read_only: true }),
    elsewhere: await made({ namespace: "elsewhere" }),
  };
  foreign = JSON.parse((await server.operate("workspace", "create")).stdout);
  await delay(Math.max(expiry + 1 - Date.now(), 0));
});

/** One tenant's things, by the names that routes give them. */
async function newTarget(row: Row) {
  const [admin, ns] = [server.workspace(), server.namespace(`${PRIVATE}-${randomUUID()}`)];
  await ns.write("file", PRIVATE);
  const [key, webhook, checkpoint, snapshot, login] = await Promise.all([
    admin.createKey({ name: PRIVATE, namespace: ns.name }),
    admin.createWebhook("http://127.0.0.1:9/", { namespace: ns.name, events: ["key.revoked"] }),
    ns.ok("POST", "/v1/checkpoints", { label: PRIVATE }),
    /Snapshot|Namespace/.test(row.rpcs?.[0]) && ns.ok("POST", "/v1/snapshots", { label: PRIVATE }),
    row.rpcs?.[0].startsWith("Login") &&
      rpcClient(server, LoginService).startLogin({}, { headers: { "troved-client": ns.name.slice(-12) } }),
  ]);
  // So that the lists which every test compares stay short.
  onTestFinished(() =>
    Promise.all(
      [`/keys/${key.key_id}`, `/webhooks/${webhook.webhook_id}`].map((route) => admin.call("DELETE", route)),
    ),
  );
  const ids = {
    ...(row.sandbox && (await newSandbox(ns, row.sandbox))),
    ...checkpoint,
    ...snapshot,
    key_id: key.key_id,
    webhook_id: webhook.webhook_id,
    user_code: login?.userCode,
  };
  return {
    ...ids,
    workspace_id: admin.id,
    namespace: ns.name,
    path: "file",
    fork: `${ns.name}-fork`,
    lockedKey: key.api_key,
  };
}

async function newSandbox(ns, kind) {
  const { sandbox_id } = (await ns.ok("POST", "/api/v1/sandboxes", { template: PRIVATE })).data;
  const route = `/api/v1/sandboxes/${sandbox_id}`;
  onTestFinished(() => ns.call("DELETE", route));
  const bodies = {
    repl: { repl: { alias: "bash" } },
    terminal: { cmd: { command: ["cat"] }, pty_size: { rows: 1, cols: 1 } },
  };
  const context = bodies[kind] && (await ns.ok("POST", `${route}/contexts`, bodies[kind])).data;
  return { sandbox_id, context_id: context?.id };
}

async function stateOf({ namespace, sandbox_id }) {
  const [admin, ns] = [server.workspace(), server.namespace(namespace)];
  const lists = ["/v1/checkpoints", "/v1/snapshots", "/v1/files"].map((route) => ns.ok("GET", route));
  return Promise.all([
    ...lists,
    ...(sandbox_id ? ["", "/contexts"] : []).map((rest) =>
      ns.ok("GET", `/api/v1/sandboxes/${sandbox_id}${rest}`),
    ),
    ns.read("file"),
    admin.ok("GET", "/keys"),
    admin.ok("GET", "/webhooks"),
    // The sweep removes the expired key at a time of its own.
    admin.feed({ limit: 2 }).then(({ events }) => events.find(({ data }) => data.reason !== "expired")),
  ]);
}

/** Each returns the reason for which the call was refused, or "ok", and the text of the answer. */
const CALLERS = {
  async route(route: string, row: Row, target, key) {
    const [method, pattern] = route.split(" ");
    const path = pattern.replace(/\{(\w+)\}/g, (_, name) => target[name]);
    const given = row.body?.(target);
    const response = await fetch(`${server.url}${path}?${new URLSearchParams(row.query?.(target))}`, {
      method,
      headers: { "x-namespace": target.namespace, ...(key && { authorization: `Bearer ${key}` }) },
      body: Buffer.isBuffer(given) ? given : JSON.stringify(given),
    });
    // A WebSocket's handshake is looked at only once the caller is let in.
    if (pattern.endsWith("/ws") && response.status === 400) {
      expect(await response.text()).toContain("is a WebSocket");
      return ["ok", ""];
    }
    const isEndless = response.ok && method === "GET" && pattern.endsWith("/stream");
    const text = isEndless ? ((await response.body.cancel()) ?? "") : await response.text();
    return [response.ok ? "ok" : (REASONS[response.status] ?? text), text];
  },

  async rpc(method, row: Row, target, key) {
    const ids = method.input.fields.filter(({ name }) => /^namespace$|_id$/.test(name));
    const message = {
      ...Object.fromEntries(ids.map(({ localName, name }) => [localName, target[name]])),
      ...row.message?.(target),
    };
    if (row.access === "admin" && !row.message?.(target).namespace) delete message.namespace;
    const isStreamed = /client|bidi/.test(method.methodKind);
    const input = isStreamed ? streamOf(message) : message;
    const hangUp = new AbortController();
    const client = rpcClient(
      server,
      method.parent,
      key,
      method.methodKind === "bidi_streaming" ? "gRPC" : "Connect",
    );
    try {
      const answer = client[method.localName](input, { signal: hangUp.signal });
      const messages = [];
      for await (const one of answer[Symbol.asyncIterator] ? answer : [answer]) {
        if (messages.push(one) && method.name.startsWith("Watch")) break;
      }
      const text = inspect(messages, { depth: null }).replace(
        /<Buffer ([\da-f ]+)/g,
        (_, hex) => `${Buffer.from(hex.replaceAll(" ", ""), "hex")}`,
      );
      return ["ok", text];
    } catch (error) {
      return [reasonOf(error), error.message];
    } finally {
      hangUp.abort();
    }
  },
};

test("the table has one row for every route and every RPC", async () => {
  const { paths } = await (await fetch(`${server.url}/openapi.json`)).json();
  const routes = Object.keys(paths).flatMap((path) =>
    Object.keys(paths[path]).map((verb) => `${verb.toUpperCase()} ${path}`),
  );
  const rows = [...ROWS, ...DOCUMENT_ROWS];
  expect(rows.flatMap((row) => row.routes ?? []).sort()).toEqual(routes.sort());
  expect(rows.flatMap((row) => row.rpcs ?? []).sort()).toEqual([...new Set(METHODS.map(nameOf))].sort());
});

const CASES = ROWS.flatMap((row) => [
  ...(row.routes ?? []).map((name) => ({ name, row, call: (...args) => CALLERS.route(name, row, ...args) })),
  ...METHODS.filter((method) => row.rpcs?.includes(nameOf(method))).map((method) => ({
    name: `${method.parent.typeName}/${method.name}`,
    row,
    call: (...args) => CALLERS.rpc(method, row, ...args),
  })),
]);

describe.each(CASES)("$name", ({ name, row, call }) => {
  const { access } = row;
  const isListing = /List(Namespaces|Sandboxes)|GET \S+(namespaces|sandboxes)$/.test(name);
  const isLogin = /Login|device/.test(name);
  const roles = (target) => ({
    admin: [server.credentials.admin_key, ["key", "events", "admin"].includes(access)],
    workspace: [server.credentials.api_key, access !== "admin"],
    readOnly: [keys.readOnly, ["key", "events", "read"].includes(access)],
    // A fork needs a second name.
    locked: [target.lockedKey, access !== "admin" && !/fork/i.test(name)],
  });

  if (access === "open") {
    return test("needs no key", async () => {
      for (const key of [undefined, keys.revoked])
        expect((await call({ namespace: "any" }, key))[0]).toBe("ok");
    });
  }

  test(`serves only those who have ${access} access`, async () => {
    let target = await newTarget(row);
    const before = await stateOf(target);
    const outcome = async (key, changes = {}) => {
      const [reason, text] = await call({ ...target, ...changes }, key);
      // A stranger may be told the name that it asked for.
      const shown =
        changes.namespace === "elsewhere" || isListing ? text : text.replaceAll(target.namespace, "");
      expect(shown).not.toContain(PRIVATE);
      return reason;
    };

    for (const key of [undefined, "trove-sk-unknown", keys.revoked, keys.expired]) {
      expect(await outcome(key), `${key}`).toBe("unauthenticated");
    }
    for (const [role, [key, isAllowed]] of Object.entries(roles(target))) {
      if (!isAllowed) expect((await call(target, key))[0], role).toBe("forbidden");
    }
    expect(await outcome(keys.elsewhere), "locked elsewhere").toBe(
      access === "key" || isListing ? "ok" : row.sandbox ? "not_found" : "forbidden",
    );

    // Another workspace has its own namespace of that name, and a login belongs to whoever is shown its code.
    const inOwn = row.byId ? ["not_found"] : ["ok", "not_found"];
    const [right, wrong] =
      access === "admin" ? [foreign.admin_key, foreign.api_key] : [foreign.api_key, foreign.admin_key];
    if (access !== "key") expect(await outcome(wrong), "another workspace's other role").toBe("forbidden");
    if (access === "events" || (access === "admin" && !isLogin)) {
      expect(await outcome(right), "another workspace").toBe("forbidden");
    }
    if (!isLogin && !isListing)
      expect(inOwn).toContain(await outcome(right, { workspace_id: foreign.workspace_id }));
    expect(await stateOf(target)).toEqual(before);
    if (access === "read" || access === "write") {
      expect(inOwn).toContain(await outcome(keys.elsewhere, { namespace: "elsewhere", fork: "elsewhere" }));
      expect((await stateOf(target)).slice(0, -1)).toEqual(before.slice(0, -1));
    }

    let isUsed = false;
    for (const [role, [, isAllowed]] of Object.entries(roles(target))) {
      const isSpent = access === "write" && (!row.sandbox || /delete|move|directory/i.test(name));
      if (isAllowed && isUsed && isSpent) target = await newTarget(row);
      if (isAllowed) expect((await call(target, roles(target)[role][0]))[0], role).toBe("ok");
      isUsed ||= isAllowed;
    }
  });
});
