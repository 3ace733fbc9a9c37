import { readFileSync, renameSync, writeFileSync } from "node:fs";
import { createServer as createTlsServer } from "node:https";
import { join } from "node:path";
import { setTimeout as delay } from "node:timers/promises";
import { describe, expect, test } from "vitest";
import { expectError, ISO_TIME } from "../gateway/testing.js";
import { makeCertificate } from "./certificate.js";
import { ALLOW_LOOPBACK, Receiver, signedAt } from "./receiver.js";
import { useServer } from "./server.js";

const TIMES = ["--webhook-retry-delay", "100ms", "--webhook-retry-window", "4s", "--webhook-timeout", "2s"];
const server = useServer([...ALLOW_LOOPBACK, ...TIMES]);
const admin = () => server.workspace();
const PATIENCE = { timeout: 30_000 };
const names = (events) => events.map(({ data }) => data.path?.slice("workspace/".length));

/** A webhook for a new namespace, and its endpoint. */
async function subscribe(answer?, fields = {}) {
  const [ns, receiver] = [server.namespace(), await new Receiver(answer).start()];
  const webhook = await admin().createWebhook(receiver.url, { namespace: ns.name, ...fields });
  const call = (method, route = "", body?) =>
    admin().ok(method, `/webhooks/${webhook.webhook_id}${route}`, body);
  const deliveries = async (query = "") => (await call("GET", `/deliveries?${query}`)).deliveries;
  const listed = async () =>
    (await admin().ok("GET", "/webhooks")).webhooks.find((one) => one.webhook_id === webhook.webhook_id);
  return { ns, receiver, webhook, call, deliveries, listed };
}

describe("managing", () => {
  test("a webhook is made as Trove's clients ask, listed without its secret, changed and deleted", async () => {
    const fields = { url: "http://localhost:9/a?b=c", events: ["*"], namespace: null, description: null };
    const { status, body } = await admin().call("POST", "/webhooks", fields);
    const { signing_secret, ...hook } = body;
    expect([status, signing_secret]).toEqual([201, expect.stringMatching(/^trove-whsec-[0-9a-f]{48}$/)]);
    expect(hook).toMatchObject({
      ...fields,
      webhook_id: expect.stringMatching(/^wh-/),
      enabled: true,
      created_at: ISO_TIME,
      last_delivery_at: null,
      warning: null,
    });
    expect((await admin().ok("GET", "/webhooks")).webhooks).toEqual([hook]);

    const route = `/webhooks/${hook.webhook_id}`;
    const changes = {
      url: "https://localhost:9/",
      events: ["key.revoked"],
      namespace: "a",
      description: "",
      enabled: false,
    };
    expect(await admin().ok("PATCH", route, changes)).toEqual({ ...hook, ...changes });
    expect(await admin().ok("PATCH", route, { url: null })).toEqual({ ...hook, ...changes });
    expect(await admin().ok("PATCH", route, { ...fields, enabled: true })).toEqual(hook);
    expect(await admin().ok("DELETE", route)).toEqual({ webhook_id: hook.webhook_id, deleted: true });
    for (const gone of [route, `/webhooks/${"w".repeat(5000)}`]) {
      await expectError(admin().fetch(gone, { method: "DELETE" }), 404, "not_found");
    }
  });

  test.each([
    ...[
      "",
      "localhost/hook",
      "file:///etc/passwd",
      "http://",
      "http://a/b c",
      "http://a/\r\nX: y",
      "http://a:99999",
      `http://a/${"b".repeat(2048)}`,
    ].map((url) => ({ url })),
    { events: ["file.writen"] },
    { events: "*" },
    { description: "d".repeat(1025) },
  ])("a bad field is refused by name (%#)", (fields) => {
    const body = JSON.stringify({ url: "http://localhost:9/", ...fields });
    return expectError(
      admin().fetch("/webhooks", { method: "POST", body }),
      422,
      "invalid_field",
      new RegExp(Object.keys(fields)[0]),
    );
  });

  test("one namespace may have only so many", async () => {
    const make = (namespace) => admin().call("POST", "/webhooks", { url: "http://localhost:9/", namespace });
    const made = await Promise.all(Array.from({ length: 101 }, () => make("crowded")));
    expect(made.filter(({ status }) => status !== 201)).toMatchObject([{ status: 409 }]);
    const { body } = await make("roomy");
    expect(
      (await admin().call("PATCH", `/webhooks/${body.webhook_id}`, { namespace: "crowded" })).status,
    ).toBe(409);
  });
});

describe("delivery", () => {
  test("is the feed's envelope, signed, in order, and only what the webhook asks for", async () => {
    const { ns, receiver, webhook, listed } = await subscribe(undefined, {
      events: ["file.written", "exec.completed"],
    });
    await server.namespace().write("theirs", "");
    await ns.write("é😀", "");
    await ns.sh("rm é😀; touch a b c");
    const events = await receiver.events(5);
    const logged = await admin().events({ namespace: ns.name, types: "file.written,exec.completed" });
    expect(events.map((event) => ({ ...event, event_id: event.id }))).toEqual(logged);
    for (const request of receiver.requests) {
      expect(Math.abs(signedAt(request, webhook.signing_secret) - request.atMs / 1000)).toBeLessThan(5);
      const { type, id } = request.event;
      expect(request.headers).toMatchObject({
        "content-type": "application/json",
        "x-trove-event": type,
        "x-trove-event-id": id,
      });
    }
    await expect.poll(listed).toMatchObject({
      pending_deliveries: 0,
      last_delivery_at: ISO_TIME,
      last_delivery_ok: true,
      last_delivery_status: 204,
    });
  });

  test("a failure is retried ever later, signed afresh, until the window ends; a replay sends it again", async () => {
    const { ns, receiver, webhook, call, deliveries } = await subscribe(({ event }) =>
      event.data.path.endsWith("bad") ? 500 : 200,
    );
    await ns.write("bad", "");
    await ns.write("good", "");
    await expect.poll(deliveries).toMatchObject([
      { state: "delivered", ok: true, status: 200, attempts: 1, next_attempt_at: null },
      { state: "pending", ok: false, status: 500, next_attempt_at: ISO_TIME },
    ]);
    await expect.poll(() => deliveries("state=failed"), PATIENCE).toHaveLength(1);
    const [failed] = await deliveries("state=failed");
    const tries = receiver.requests.filter(({ event }) => event.id === failed.event_id);
    expect(failed).toMatchObject({ attempts: tries.length, error: "the endpoint answered 500" });
    expect(tries.length).toSatisfy((count) => count >= 4 && count <= 8);
    for (const [index, { atMs }] of tries.slice(1, -1).entries()) {
      expect(atMs - tries[index].atMs).toBeGreaterThanOrEqual(50 * 2 ** index);
    }
    expect(signedAt(tries.at(-1), webhook.signing_secret)).toBeGreaterThan(
      signedAt(tries[0], webhook.signing_secret),
    );

    receiver.answer = () => 200;
    expect(await call("POST", "/replay", { event_id: failed.event_id })).toEqual({
      replayed: 1,
      next_since: null,
    });
    await expect
      .poll(() => deliveries("limit=1"))
      .toMatchObject([{ event_id: failed.event_id, state: "delivered" }]);
  });

  test("a replay takes a range of the log, even from before the webhook, and the history is paged", async () => {
    const { ns, receiver, call } = await subscribe(undefined, { events: ["file.written"] });
    await call("PATCH", "", { enabled: false });
    await ns.sh("seq -w 600 | xargs touch");
    await call("PATCH", "", { enabled: true });
    const logged = await admin().events({ namespace: ns.name });
    const range = { since: logged[9].created_at, until: logged[589].created_at };
    expect(await call("POST", "/replay", range)).toEqual({ replayed: 580, next_since: null });
    expect((await receiver.events(580)).map(({ id }) => id).sort()).toEqual(
      logged.slice(10, 590).map(({ id }) => id),
    );

    const first = await call("GET", "/deliveries?limit=500");
    const second = await call("GET", `/deliveries?cursor=${first.next_cursor}`);
    expect([...first.deliveries, ...second.deliveries].map(({ event_id }) => event_id).reverse()).toEqual(
      logged.slice(10, 590).map(({ id }) => id),
    );
    expect(second.next_cursor).toBeNull();
    for (const body of [
      {},
      { since: range.until, until: range.since },
      { ...range, event_id: logged[0].id },
    ]) {
      await expect(call("POST", "/replay", body)).rejects.toThrow(/422.*since/);
    }
    const [foreign] = await admin().events({ types: "workspace.created" });
    await expect(call("POST", "/replay", { event_id: foreign.id })).rejects.toThrow("404");
  });

  test("a test is one attempt at that webhook alone, whose failure is an answer", async () => {
    const { ns, receiver, webhook, call, deliveries } = await subscribe(undefined, {
      events: ["key.revoked"],
    });
    const bystander = await subscribe(undefined, { namespace: ns.name });
    const result = await call("POST", "/test");
    expect(result).toMatchObject({
      ok: true,
      status: 204,
      error: null,
      event_id: receiver.requests[0].event.id,
    });
    expect(signedAt(receiver.requests[0], webhook.signing_secret)).toBeDefined();
    receiver.answer = (_, response) => response.writeHead(307, { location: bystander.receiver.url }).end();
    expect(await call("POST", "/test")).toMatchObject({
      ok: false,
      status: 307,
      error: expect.stringContaining("redirects are not followed"),
    });
    receiver.answer = () => {};
    expect(await call("POST", "/test")).toMatchObject({
      ok: false,
      status: null,
      error: "no answer in 2000 ms",
    });
    receiver.answer = (_, response) => {
      const more = () => response.write(Buffer.alloc(100_000), (error) => error || more());
      more();
    };
    expect(await call("POST", "/test")).toMatchObject({ ok: true, status: 200 });
    receiver.stop();
    expect((await call("POST", "/test")).error).toContain("ECONNREFUSED");
    expect((await deliveries()).map(({ state }) => state)).toEqual([
      "failed",
      "delivered",
      "failed",
      "failed",
      "delivered",
    ]);
    expect(bystander.receiver.requests).toEqual([]);
  });

  test("pending deliveries follow a new URL and secret, but not a change of namespace, and end with the webhook", async () => {
    const [moved, narrowed, deleted] = await Promise.all([0, 1, 2].map(() => subscribe(() => 503)));
    const next = await new Receiver().start();
    for (const { ns, receiver } of [moved, narrowed, deleted])
      await ns.write("f", "").then(() => receiver.events(1));
    const { signing_secret } = await moved.call("POST", "/rotate-secret");
    await moved.call("PATCH", "", { url: next.url });
    await narrowed.call("PATCH", "", { url: next.url, namespace: "another" });
    await deleted.call("DELETE");
    await expect
      .poll(narrowed.deliveries)
      .toMatchObject([{ state: "failed", error: expect.stringContaining("no longer") }]);
    expect(await next.events(1)).toMatchObject([{ namespace: moved.ns.name }]);
    expect(signedAt(next.requests[0], signing_secret)).toBeDefined();
    expect(signedAt(next.requests[0], moved.webhook.signing_secret)).toBeUndefined();
    await delay(100);
    const count = deleted.receiver.requests.length;
    await delay(1000);
    expect(deleted.receiver.requests).toHaveLength(count);
  });

  test("a slow endpoint is sent several at once, up to a limit", async () => {
    let [open, most] = [0, 0];
    const { ns, receiver } = await subscribe(async () => {
      most = Math.max(most, ++open);
      await delay(300);
      open--;
      return 200;
    });
    await ns.sh("seq 60 | xargs touch");
    await receiver.events(61);
    expect(most).toBe(16);
  });

  test("an endpoint that is down is probed, not flooded, and its queue ends with the window", async () => {
    const { ns, receiver, listed, deliveries } = await subscribe((_, response) => response.destroy());
    await ns.sh("seq 300 | xargs touch");
    await expect.poll(listed, PATIENCE).toMatchObject({ pending_deliveries: 0 });
    expect(await deliveries("state=failed&limit=1000")).toHaveLength(301);
    expect(receiver.requests.length).toBeLessThan(50);
    receiver.answer = () => 200;
    await ns.write("back", "");
    await expect.poll(() => deliveries("limit=1"), PATIENCE).toMatchObject([{ state: "delivered" }]);
  });
});

describe("with endpoints that hang for longer than the test lasts", () => {
  const patient = useServer([...ALLOW_LOOPBACK, "--webhook-timeout", "25s"]);

  test("a healthy one gets everything while their first attempts are still open", async () => {
    let hungUp = 0;
    const hanging = await new Receiver((_, response) => void response.on("close", () => hungUp++)).start();
    const healthy = await new Receiver().start();
    for (let count = 0; count < 80; count++) await patient.workspace().createWebhook(hanging.url);
    await patient.workspace().createWebhook(healthy.url);
    const ns = patient.namespace();
    await ns.sh("seq 30 | xargs touch");
    // They take every attempt that webhooks share.
    await hanging.events(80 + 1024);
    await ns.write("late", "");
    expect(names(await healthy.events(32))).toContain("late");
    expect([hanging.requests.length, hungUp]).toEqual([80 + 1024, 0]);
    expect((await patient.stop()).exitCode).toBe(0);
  });
});

test("HTTPS is verified, and secrets are stored encrypted under a key that a start insists on", async () => {
  const secretKey = join(server.dataDir, "secret.key");
  const { certFile: cert, ...tls } = await makeCertificate(server.home);
  const receiver = await new Receiver(undefined, (handle) => createTlsServer(tls, handle)).start();
  const { webhook_id, signing_secret } = await admin().createWebhook(
    `https://me:pass@localhost:${receiver.port}/`,
  );
  const tested = () => admin().ok("POST", `/webhooks/${webhook_id}/test`);
  expect((await tested()).error).toContain("self-signed");
  await server.stop();
  const stored = readFileSync(join(server.dataDir, "daemon/data.mdb"), "latin1") + server.log;
  expect(stored).not.toContain(signing_secret.slice(-24));

  renameSync(secretKey, `${secretKey}.moved`);
  await expect(server.start()).rejects.toThrow(/--secret-key-file.*no such file/);
  writeFileSync(secretKey, "0".repeat(64));
  await expect(server.start()).rejects.toThrow(/--secret-key-file.*authenticate/);
  server.env = { TROVED_SECRET_KEY_FILE: `${secretKey}.moved`, NODE_EXTRA_CA_CERTS: cert };
  await server.start();
  expect(await tested()).toMatchObject({ ok: true });
  expect(signedAt(receiver.requests[0], signing_secret)).toBeDefined();
  expect(receiver.requests[0].headers.authorization).toBe(`Basic ${btoa("me:pass")}`);
});
