import { createHmac } from "node:crypto";
import { expect, test } from "vitest";
import { ALLOW_LOOPBACK, Receiver } from "../receiver.js";
import { useServer } from "../server.js";
import { coversItsRoutes, roset, rosetAdmin } from "./roset.js";

const server = useServer([...ALLOW_LOOPBACK, "--webhook-retry-delay", "10ms"]);
const hexOf = (body: string, secret: string) => createHmac("sha256", secret).update(body).digest("hex");
const QUICK = { variants: "markdown" };

test("a scoped key does what its scopes say, under /roset alone, and is in the audit log", async () => {
  const admin = rosetAdmin(server);
  const scopes = ["files:read", "keys:write"];
  const { id, key } = await admin.post("/org/api-keys", {
    name: "CI",
    scopes,
    mode: "test",
    expires_at: "2999-01-01",
  });
  const scoped = roset(server, undefined, key);
  expect(await scoped.get("/me")).toMatchObject({
    org_id: server.credentials.workspace_id,
    auth_type: "api_key",
    key_name: "CI",
    scopes,
  });
  await scoped.get("/files?search=private");
  await scoped.refuses("POST", "/files", { filename: "a" }, 403, /files:write/);
  await scoped.refuses(
    "POST",
    "/org/api-keys",
    { name: "more", scopes: ["files:write"] },
    403,
    /that it lacks/,
  );
  expect(await scoped.post("/org/api-keys", { name: "less" })).toMatchObject({
    scopes,
    expires_at: "2999-01-01 00:00:00",
  });
  for (const route of [
    "/v1/files",
    `/v1/workspaces/${server.credentials.workspace_id}/events`,
    "/api/v1/sandboxes",
  ])
    expect((await scoped.files.call("GET", route)).status, route).toBe(403);
  await admin.refuses(
    "POST",
    "/org/api-keys",
    { name: "x", space: "a", scopes: ["keys:write"] },
    400,
    /keys:write/,
  );

  const [listed] = (await admin.get("/org/api-keys")).api_keys;
  expect(listed).toMatchObject({
    id,
    prefix: key.slice(0, 10),
    mode: "test",
    last_used_at: expect.any(String),
  });
  expect((await admin.get("/api-logs?path=/v1/files")).logs).toMatchObject([
    { method: "POST", path: "/v1/files", status: 403, key_name: "CI" },
    { method: "GET", path: "/v1/files", status: 200, auth_type: "api_key" },
  ]);
  expect((await admin.get("/api-logs?status=201&method=post")).logs).toHaveLength(2);
  await admin.ok("DELETE", `/org/api-keys/${id}`);
  await scoped.refuses("GET", "/me", undefined, 401);
});

test("webhooks get Roset's events, in either signature, and none of Trove's", async () => {
  const [admin, api] = [rosetAdmin(server), roset(server)];
  const [bare, prefixed] = await Promise.all([new Receiver().start(), new Receiver().start()]);
  const hook = await admin.post("/webhooks", { url: bare.url, events: ["*"], space: api.name });
  const other = await admin.post("/webhooks", {
    url: prefixed.url,
    events: ["file.created"],
    signature_format: "sha256",
  });
  expect(await admin.ok("PATCH", `/webhooks/${other.id}`, { events: ["file.deleted"] })).toMatchObject({
    events: ["file.deleted"],
    active: true,
  });
  await api.files.sh("touch f; rm f; touch g");
  await api.files.sh("rm g");
  const { id } = await api.upload("a.txt", "text", QUICK);
  const bad = await api.upload("b.pdf", "text");
  await api.ended((await api.post("/files/process-batch", { file_ids: [bad.id] })).job_ids[0]);
  await api.ok("DELETE", `/files/${id}`);

  const failure = ["file.processing.started", "file.processing.failed", "job.failed"];
  const success = [
    "file.processing.started",
    "file.variant.ready",
    "file.processing.completed",
    "job.completed",
  ];
  const types = [
    "file.created",
    ...success,
    "file.created",
    ...failure,
    ...failure,
    "batch.completed",
    "file.deleted",
  ];
  const events = await bare.events(types.length);
  expect(events.map(({ type }) => type).sort()).toEqual(types.toSorted());
  expect(events.find(({ type }) => type === "file.processing.completed")).toMatchObject({
    id: expect.stringMatching(/^evt-/),
    timestamp: expect.stringMatching(/Z$/),
    data: { file_id: id, space: api.name, filename: "a.txt", status: "completed" },
  });
  for (const { headers, body } of bare.requests)
    expect(headers["x-roset-signature"]).toBe(hexOf(body, hook.secret));
  expect(await prefixed.events(1)).toMatchObject([{ type: "file.deleted", data: { file_id: id } }]);

  const { secret } = await admin.post(`/webhooks/${other.id}/rotate-secret`);
  expect(await admin.post(`/webhooks/${other.id}/test`)).toMatchObject({ success: true });
  expect(prefixed.requests.at(-1).headers["x-roset-signature"]).toBe(
    `sha256=${hexOf(prefixed.requests.at(-1).body, secret)}`,
  );
  expect(
    await admin.post(`/webhooks/${hook.id}/replay`, { since: "2000-01-01", event_types: ["file.created"] }),
  ).toMatchObject({ replayed: 2, skipped: 12 });

  const all = [];
  for (let cursor = ""; cursor !== null;) {
    const page = await admin.get(`/webhook-events?limit=5&cursor=${cursor}`);
    all.push(...page.events);
    cursor = page.next_cursor;
  }
  expect(all).toHaveLength(types.length + 4);
  expect(
    (await admin.get("/webhook-events?event_type=file.deleted")).events
      .map(({ webhook_id }) => webhook_id)
      .sort(),
  ).toEqual([hook.id, other.id].sort());
  await admin.ok("DELETE", `/webhooks/${other.id}`);
  expect((await admin.get("/webhooks")).webhooks).toEqual([await admin.get(`/webhooks/${hook.id}`)]);
});

test("a failed delivery waits for its retry, and a documents key cannot reach Trove's webhooks", async () => {
  const [admin, api, receiver] = [rosetAdmin(server), roset(server), await new Receiver(() => 400).start()];
  const { id } = await admin.post("/webhooks", {
    url: receiver.url,
    events: ["file.created"],
    space: api.name,
  });
  await api.post("/files", { filename: "a" });
  await receiver.events(2);
  expect(receiver.requests[1].atMs - receiver.requests[0].atMs).toBeGreaterThan(500);
  await expect
    .poll(async () => (await admin.get(`/webhooks/${id}/deliveries`)).deliveries)
    .toMatchObject([
      {
        event_type: "file.created",
        status: "pending",
        status_code: 400,
        attempts: 2,
        payload: receiver.requests[0].body,
      },
    ]);

  const scoped = roset(server, "", (await admin.post("/org/api-keys", { name: "all" })).key);
  const troves = await server.workspace().createWebhook(receiver.url, { namespace: "idle" });
  await scoped.refuses("PATCH", `/webhooks/${troves.webhook_id}`, { url: receiver.url }, 404);
  expect((await server.workspace(scoped.key).call("POST", "/webhooks", { url: receiver.url })).status).toBe(
    403,
  );
});

test("analytics count what happened, within the key's lock", async () => {
  const { name } = server.namespace();
  const api = roset(server, name, (await server.workspace().createKey({ namespace: name })).api_key);
  const [{ job }, gone] = await Promise.all([
    api.upload("a.txt", "12345", QUICK),
    api.upload("b.txt", "1", QUICK),
    api.upload("c.pdf", "123"),
  ]);
  await api.ok("DELETE", `/files/${gone.id}`);
  const figures = (route) => roset(server, "", api.key).get(`/analytics/${route}`);
  expect(await figures("overview")).toMatchObject({
    total_files: 2,
    total_jobs: 2,
    total_variants: 1,
    success_rate: 0.5,
    files_by_status: { completed: 1, failed: 1 },
  });
  const ms = job.processing_duration_ms;
  expect(await figures("processing?days=7")).toMatchObject({
    p50_ms: ms,
    p99_ms: ms,
    by_provider: [{ provider: "local", avg_ms: ms, count: 1 }],
  });
  expect((await figures("providers")).providers).toMatchObject([{ total_jobs: 2, success_rate: 0.5 }]);
  expect((await figures("file-types")).file_types).toMatchObject([
    { content_type: "application/pdf", count: 1 },
    { content_type: "text/plain", total_size_bytes: 5 },
  ]);
  expect((await figures("spaces")).spaces).toEqual([
    { space: name, file_count: 2, failed: 1, health_score: 0.5 },
  ]);
  expect((await figures("failures")).failures).toMatchObject([
    { filename: "c.pdf", error_code: "wrong_type" },
  ]);
  expect((await figures("top-failures")).failures).toMatchObject([{ reason: "wrong_type", count: 1 }]);
  for (const route of ["volume", "trends", "storage-growth"]) {
    const { data } = await figures(`${route}?days=3`);
    const sum = (field) => data.reduce((total, day) => total + day[field], 0);
    expect([data.length, sum("uploads"), sum("completed"), sum("failed"), data[2].total_bytes]).toEqual([
      3,
      3,
      2,
      1,
      5 + 6 + 3,
    ]);
  }
  expect(await api.get("/org/usage")).toMatchObject({ pages_used: 2, overage_pages: 0 });
});

coversItsRoutes(server, "organization");
