import { readFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { expectError } from "../gateway/testing.js";
import { useServer } from "./server.js";

const server = useServer();

const send = (step, body?, key?) =>
  fetch(`${server.url}/v1/auth/device/${step}`, {
    method: "POST",
    headers: key && { authorization: `Bearer ${key}` },
    body: JSON.stringify(body),
  });
const start = async () => (await send("start")).json();
const decide = (step, body) => send(step, body, server.credentials.admin_key);

async function poll({ device_code }) {
  const response = await send("poll", { device_code });
  expect(response.status).toBe(200);
  return response.json();
}

test("a login waits, is approved as its code was typed, outlives a restart, and gives its key once", async () => {
  const response = await send("start");
  const login = await response.json();
  expect([response.status, login]).toEqual([
    201,
    {
      device_code: expect.stringMatching(/^trove-dc-[0-9a-f]{48}$/),
      user_code: expect.stringMatching(/^[A-Z\d]{4}-[A-Z\d]{4}$/),
      verification_uri: `${server.url}/cli`,
      verification_uri_complete: `${server.url}/cli?code=${login.user_code}`,
      interval: 2,
      expires_in: 600,
    },
  ]);
  expect(await poll(login)).toEqual({ status: "pending" });
  const user_code = ` ${login.user_code.toLowerCase().replace("-", " ")}\n`;
  expect((await decide("approve", { user_code, namespace: "alice", read_only: true })).status).toBe(200);
  await expectError(decide("deny", { user_code }), 404, "not_found");
  await server.stop("SIGKILL");
  await server.start();

  const polls = await Promise.all([poll(login), poll(login), poll(login)]);
  expect(polls.map(({ status }) => status).sort()).toEqual(["approved", "expired", "expired"]);
  const { api_key, key_id, workspace_id } = polls.find(({ status }) => status === "approved");
  const identity = {
    key_id,
    workspace_id,
    key_name: `cli ${login.user_code}`,
    scope: "workspace",
    namespace: "alice",
    read_only: true,
  };
  expect(await server.namespace("alice", api_key).ok("GET", "/v1/me")).toMatchObject(identity);
  expect((await server.workspace().feed()).events[0]).toMatchObject({
    type: "key.created",
    actor: { key_name: "admin" },
  });
  const stored = readFileSync(join(server.dataDir, "daemon/data.mdb"), "latin1");
  for (const secret of [api_key, login.device_code]) expect(stored).not.toContain(secret);
});

test("a denied login says so, an unknown one has expired, and the code that is shown is no use to poll with", async () => {
  const login = await start();
  await decide("deny", { user_code: login.user_code });
  await expectError(decide("approve", { user_code: login.user_code }), 404, "not_found");
  expect(await poll(login)).toEqual({ status: "denied" });
  for (const device_code of ["", login.user_code, "x".repeat(9999)]) {
    expect(await poll({ device_code })).toEqual({ status: "expired" });
  }
  await expectError(decide("approve", { user_code: "short" }), 422, "invalid_field", /user_code/);
});

test("starts and wrong codes are limited", async () => {
  const statuses = async (count, call) =>
    new Set((await Promise.all(Array.from({ length: count }, call))).map(({ status }) => status));
  expect(await statuses(100, () => send("start"))).toEqual(new Set([201, 429]));
  expect(await statuses(60, () => decide("approve", { user_code: "AAAA-AAAA" }))).toEqual(
    new Set([404, 429]),
  );
});
