import { once } from "node:events";
import { describe, expect, test } from "vitest";
import { expectError, openRequest, rawRequest, readResponse } from "../gateway/testing.js";
import { useServer } from "./server.js";

const MiB = 1024 * 1024;
const server = useServer();

const health = () => fetch(`${server.url}/healthz`).then((response) => response.status, String);
const untilHealthy = () => expect.poll(health, { timeout: 30_000 }).toBe(200);

async function gatewayLines(requestId) {
  const lines = () =>
    server.logLines().filter((line) => line.request_id === requestId && line.role === "gateway");
  await expect.poll(lines, { timeout: 10_000 }).not.toEqual([]);
  return lines();
}

describe("requests that reach no route", () => {
  test("an unknown route is a 404", async () => {
    await expectError(fetch(`${server.url}/v1/nothing?a=b`), 404, "not_found", /no route \/v1\/nothing;/);
    await expectError(fetch(`${server.url}/nothing`, { method: "POST", body: "{" }), 404, "not_found");
  });

  test.each([
    ["GET", "/write", "POST"],
    ["DELETE", "/files/a/b", "GET, HEAD, PUT"],
    ["PROPFIND", "/v1/files", "GET"],
  ])("%s %s is a 405", async (method, route, allow) => {
    const response = await fetch(server.url + route, { method });
    expect(response.headers.get("allow")).toBe(allow);
    await expectError(response, 405, "method_not_allowed", new RegExp(method));
  });

  test("an over-long URL or header is a 431", async () => {
    const ns = server.namespace();
    const long = "x".repeat(40_000);
    await expectError(ns.fetch(`/files/${long}`), 431, "headers_too_large", /URL and headers/);
    await expectError(ns.fetch("/v1/me", { headers: { cookie: long } }), 431, "headers_too_large");
    const longKey = server.namespace("any", long.slice(20_000));
    await expectError(longKey.fetch("/v1/me"), 431, "headers_too_large", /authorization/);
  });

  test("what is not HTTP is a 400", async () => {
    const ns = server.namespace();
    await expectError(rawRequest(ns, "GET /files/a b"), 400, "invalid_argument", /not valid HTTP/);
    await expectError(rawRequest(ns, "GET /files/a\x7f"), 400, "invalid_argument", /percent-encoded/);
    const socket = await openRequest(ns, "PUT /files/f", { "transfer-encoding": "chunked" });
    socket.write("not a size\r\n");
    await expectError(readResponse(socket), 400, "invalid_argument", /chunk size/);
  });
});

describe("request ids and the log", () => {
  test("a plain id is adopted, and any other replaced", async () => {
    const idFor = async (offered) =>
      (await fetch(`${server.url}/healthz`, { headers: { "x-request-id": offered } })).headers.get(
        "x-request-id",
      );
    expect(await idFor("mine-1")).toBe("mine-1");
    expect(await idFor('a "b"')).toMatch(/^req-/);
    expect(await idFor(server.credentials.api_key)).toMatch(/^req-/);
  });

  test("a request leaves one line, with its route's pattern and none of its text", async () => {
    const ns = server.namespace();
    const response = await ns.fetch("/files/private-name?private-query", {
      method: "PUT",
      body: "private-body",
    });
    const request_id = response.headers.get("x-request-id");
    expect(await gatewayLines(request_id)).toMatchObject([
      { request_id, method: "PUT", route: "/files/*", status: 200, ms: expect.any(Number) },
    ]);
    expect(server.logLines().some((line) => line.request_id === request_id && line.role === "daemon")).toBe(
      true,
    );

    await ns.exec("echo private-command");
    const refused = await ns.fetch("/write", { method: "POST", body: "private-json" });
    expect(await gatewayLines(refused.headers.get("x-request-id"))).toMatchObject([
      { status: 400, code: "malformed_json" },
    ]);
    expect(server.log).not.toContain("private-");
    expect(server.log).not.toContain(ns.key);
  });

  test("a client that hangs up cancels its call to the daemon", async () => {
    const ns = server.namespace();
    const body = JSON.stringify({ command: "touch started; sleep 600", timeout_ms: 600_000 });
    const socket = await openRequest(ns, "POST /v1/exec", {
      "content-length": body.length,
      "x-request-id": ns.name,
    });
    socket.write(body);
    await expect.poll(async () => (await ns.fetch("/files/started")).status, { timeout: 10_000 }).toBe(200);
    socket.destroy();
    expect(await gatewayLines(ns.name)).toMatchObject([{ status: 499, code: "canceled" }]);
    const atDaemon = () =>
      server.logLines().find((line) => line.request_id === ns.name && line.role === "daemon");
    await expect.poll(atDaemon, { timeout: 10_000 }).toMatchObject({ outcome: "canceled" });
  });
});

test("large JSON bodies share a budget, which a client that leaves gives back", async () => {
  const ns = server.namespace();
  const write = async () =>
    (await ns.call("POST", "/write", { path: "f", content: "x".repeat(5 * MiB) })).status;
  const spaces = Buffer.alloc(51 * MiB, " ");
  const sockets = [];
  while (sockets.length < 5) {
    const socket = await openRequest(ns, "POST /write", { "content-length": 60 * MiB });
    await new Promise((sent) => socket.write(spaces, sent));
    sockets.push(socket);
  }
  await expect.poll(write, { timeout: 10_000 }).toBe(429);
  expect((await ns.write("small", "x")).size_bytes).toBe(1);
  for (const socket of sockets) socket.destroy();
  await expect.poll(write, { timeout: 10_000 }).toBe(200);
});

test("/openapi.json describes every route", async () => {
  const document = await (await fetch(`${server.url}/openapi.json`)).json();
  const operations = Object.entries(document.paths).flatMap(([path, methods]) =>
    Object.entries(methods).map(([method, operation]) => ({
      name: `${method.toUpperCase()} ${path}`,
      ...operation,
    })),
  );
  expect(new Set(operations.map(({ operationId }) => operationId)).size).toBe(operations.length);
  for (const { name, summary, responses, parameters = [], requestBody } of operations) {
    expect(summary, name).toBeTruthy();
    expect((responses[200] ?? responses[201] ?? responses[101]).content, name).toBeDefined();
    expect(requestBody !== undefined, name).toBe(
      /^(POST|PUT|PATCH|DELETE .roset.v1.files$)(?!.*\/(restore|test|device\/start|rotate-secret|pause|resume|restart|cancel|sync|preview)$)/.test(
        name,
      ),
    );
    const inPath = parameters.filter((parameter) => parameter.in === "path").map(({ name }) => `{${name}}`);
    expect(inPath, name).toEqual(name.match(/\{\w+\}/g) ?? []);
  }
  const write = document.paths["/write"].post;
  expect(write.requestBody.content["application/json"].schema.required).toEqual(["path", "content"]);
  expect(write.responses.default.content["application/json"].schema.required).toContain("detail");
});

describe("when a role stops", () => {
  test("/healthz and the routes are a 503 until the daemon is back", async () => {
    expect(await (await fetch(`${server.url}/healthz`)).json()).toEqual({ status: "ok" });
    // A paused supervisor cannot start the daemon again before the checks are made.
    server.process.kill("SIGSTOP");
    try {
      process.kill(server.pidOf("daemon"), "SIGKILL");
      await expectError(fetch(`${server.url}/healthz`), 503, "unavailable", /daemon/);
      await expectError(server.namespace().fetch("/v1/files"), 503, "unavailable", /daemon/);
    } finally {
      server.process.kill("SIGCONT");
    }
    await untilHealthy();
  });

  test("the gateway finishes a request that is under way", async () => {
    const ns = server.namespace();
    const socket = await openRequest(ns, "PUT /files/f", { "content-length": 4, expect: "100-continue" });
    await once(socket, "data");
    process.kill(server.pidOf("gateway"), "SIGTERM");
    await expect.poll(health, { timeout: 5000 }).toMatch(/fetch failed/);
    socket.write("late");
    expect((await readResponse(socket)).status).toBe(200);
    await untilHealthy();
    expect(await ns.read("f")).toBe("late");
  });
});
