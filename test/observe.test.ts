import { chmodSync, mkdirSync, readFileSync, renameSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { execaSync } from "execa";
import { afterAll, beforeAll, expect, test } from "vitest";
import { ALLOW_LOOPBACK, Receiver } from "./receiver.js";
import { PROJECT, Server } from "./server.js";

const POLL = { timeout: 30_000, interval: 200 };
const server = new Server([...ALLOW_LOOPBACK, "--metrics-port", "0", "--exec-namespace-concurrency", "1"]);
const bwrap = join(server.home, "bin/bwrap");
const mendSandbox = (script = `exec ${execaSync("sh", ["-c", "command -v bwrap"]).stdout} "$@"`) =>
  writeFileSync(bwrap, `#!/bin/sh\n${script}\n`, { mode: 0o755 });
beforeAll(() => {
  chmodSync(server.home, 0o755);
  mkdirSync(join(server.home, "bin"));
  mendSandbox();
  server.env = { PATH: `${join(server.home, "bin")}:${process.env.PATH}` };
  return server.start();
});
afterAll(() => server.remove());

test("the metrics follow calls, queues, the store and the webhooks' backlog", async () => {
  const ns = server.namespace("a-tenant");
  const before = await server.metrics();
  await server
    .workspace()
    .createWebhook((await new Receiver(() => 500).start()).url, { events: ["file.written"] });
  await ns.write("big", "x".repeat(3_000_000));
  await ns.call("GET", "/v1/files/content?path=absent");
  const commands = [
    ns.sh("until [ -e go ]; do sleep 0.05; done"),
    ns.sh("until [ -e go ]; do sleep 0.05; done"),
  ];
  await expect
    .poll(() => server.metrics(), POLL)
    .toMatchObject({ troved_commands_running: 1, troved_commands_waiting: 1 });
  await ns.write("go", "");
  await Promise.all(commands);
  await expect
    .poll(() => server.metrics(), POLL)
    .toMatchObject({
      troved_ready: 1,
      troved_commands_running: 0,
      troved_webhook_deliveries_pending: 2,
      'troved_calls_total{rpc="troved.v1.FileService/WriteFile",outcome="ok"}': 2,
      'troved_call_duration_seconds_count{rpc="troved.v1.ExecService/Exec"}': 2,
    });
  const after = await server.metrics();
  expect(after.troved_store_bytes - before.troved_store_bytes).toBeGreaterThanOrEqual(3_000_000);
  expect(Object.keys(after).join()).toMatch(/outcome="not_found"/);
  expect(Object.keys(after).join()).not.toMatch(/a-tenant|ws-/);
  const manual = readFileSync(join(PROJECT, "docs/operations.md"), "utf8");
  const names = Object.keys(after).flatMap(
    (name) => /^troved_\w+?(?=(_bucket|_sum|_count)?(\{|$))/.exec(name)?.[0] ?? [],
  );
  expect(names.filter((name) => !manual.includes(`\`${name}\``))).toEqual([]);
});

const store = join(server.dataDir, "storage");
test.for([
  [
    "the storage node hangs",
    () => process.kill(server.pidOf("storage-node"), "SIGSTOP"),
    () => process.kill(server.pidOf("storage-node"), "SIGCONT"),
  ],
  [
    "the store's directory is gone",
    () => renameSync(store, `${store}-away`),
    () => renameSync(`${store}-away`, store),
  ],
  ["no sandbox starts", () => mendSandbox("echo broken >&2; exit 1"), () => mendSandbox()],
])("readiness is false while %s, with no command to show it", async ([, fault, mend]) => {
  const health = async () => [
    (await fetch(`${server.url}/healthz`)).status,
    (await server.metrics()).troved_ready,
  ];
  fault();
  await expect.poll(health, POLL).toEqual([503, 0]).finally(mend);
  await expect.poll(health, POLL).toEqual([200, 1]);
  expect(await server.namespace().sh("echo hi")).toBe("hi\n");
});
