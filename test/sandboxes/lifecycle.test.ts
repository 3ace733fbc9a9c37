import { setTimeout as delay } from "node:timers/promises";
import { expect, test } from "vitest";
import { cgroupsOf } from "../leftovers.js";
import { processes } from "../processes.js";
import { ALLOW_LOOPBACK } from "../receiver.js";
import { useServer } from "../server.js";
import { claimWatched, refusedWith, sandbox0, sh, textAt } from "./client.js";

const server = useServer(ALLOW_LOOPBACK);
const sleepers = (seconds: number) => processes().filter(({ command }) => command === `sleep\0${seconds}\0`);
const claim = (body, ns = server.namespace("")) => ns.call("POST", "/api/v1/sandboxes", body);
const namespaces = async () =>
  (await server.namespace().ok("GET", "/v1/namespaces")).namespaces.map(({ name }) => name);

test("a pause freezes every process, even one that fights it, and a call wakes them", async () => {
  const { sandboxes } = sandbox0(server);
  const sandbox = await sandboxes.claim("default");
  const ns = server.namespace(sandbox.id);
  const ticker = "while :; do kill -CONT -1; echo >>ticks; sleep 0.01; done";
  await sh(sandbox, `touch ticks; setsid -f bash -c '${ticker}' &>/dev/null`);
  const { runtimeGeneration } = await sandboxes.pauseAndWait(sandbox.id);
  const frozen = await ns.read("ticks");
  await delay(300);
  expect(await ns.read("ticks")).toBe(frozen);
  const paused = await sandboxes.list({ paused: true });
  expect(paused.sandboxes.map(({ id }) => id)).toEqual([sandbox.id]);

  await sandbox.statFile("ticks");
  await expect.poll(() => ns.read("ticks")).not.toBe(frozen);
  const woken = { status: "running", runtimeGeneration: runtimeGeneration + 1 };
  expect(await sandboxes.get(sandbox.id)).toMatchObject(woken);

  await sandboxes.pause(sandbox.id);
  await sandboxes.delete(sandbox.id);
  expect(processes().filter(({ command }) => command.includes(ticker))).toEqual([]);
  await refusedWith(sandboxes.get(sandbox.id), 404, "not_found");
  expect(await namespaces()).not.toContain(sandbox.id);
});

test("ttl pauses it, a refresh defers both deadlines, and hard_ttl deletes it", async () => {
  const { client, sandbox, heard } = await claimWatched(server, { ttl: 1, hardTtl: 3, autoResume: false });
  const first = await client.sandboxes.get(sandbox.id);
  await heard("sandbox.paused", { reason: "ttl" });
  await refusedWith(sandbox.cmd("true"), 409, "conflict", /paused/);
  await client.sandboxes.resumeAndWait(sandbox.id);
  const later = await client.sandboxes.refresh(sandbox.id, { duration: 2 });
  expect(later.expiresAt - first.expiresAt).toBeGreaterThan(1900);
  expect(later.hardExpiresAt - first.hardExpiresAt).toBeGreaterThan(900);
  await sh(sandbox, "touch file");
  await heard("sandbox.deleted");
  expect(Date.now()).toBeGreaterThanOrEqual(+later.hardExpiresAt);
  expect(await namespaces()).not.toContain(sandbox.id);
});

test.each([
  [{ ttl: -1 }, /ttl/],
  [{ ttl: 9, hard_ttl: 5 }, /longer than hard_ttl/],
  [{ webhook: { url: "ftp://host/" } }, /http/],
  [{ webhook: { url: "http://127.0.0.1:9/", watch_dir: "/proc" } }, /watch_dir/],
  [{ resources: { memory: "1Ki" } }, /memory/],
  [{ network: { mode: "allow-all", egress: { deniedDomains: ["a.test"] } } }, /egress is not supported/],
])("a claim with %j is refused", async (config, message) => {
  const error = { code: "bad_request", message: expect.stringMatching(message) };
  expect(await claim({ config })).toEqual({ status: 400, body: { success: false, error } });
});

test("a named namespace is shared with Trove's routes, forks, and is spared; /tmp is each sandbox's own", async () => {
  const { sandboxes } = sandbox0(server);
  const ns = server.namespace();
  await ns.write("given", "by Trove");
  const ids = [await claim({ namespace: ns.name }), await claim({}, ns)].map(
    ({ body }) => body.data.sandbox_id,
  );
  const [one, other] = ids.map((id) => sandboxes.sandbox(id));
  await sh(one, "cp given made; cp given /tmp/own");
  expect(await sh(other, "cat made; ls -A /tmp")).toBe("by Trove");
  await ns.ok("POST", `/v1/namespaces/${ns.name}/fork`, { name: `${ns.name}-fork` });
  expect(await server.namespace(`${ns.name}-fork`).read("made")).toBe("by Trove");
  await sandboxes.delete(one.id);
  expect(await ns.sh("ls")).toBe("given\nmade\n");
  await ns.ok("DELETE", `/v1/namespaces/${ns.name}`);
  await refusedWith(sandboxes.get(other.id), 404, "not_found");
});

test("revoking a key that gave it work ends its processes", async () => {
  const { client, sandbox, heard } = await claimWatched(server);
  const key = await server.workspace().createKey();
  await sh(sandbox0(server, key.api_key).sandboxes.sandbox(sandbox.id), "setsid -f sleep 8101 &>/dev/null");
  await expect.poll(() => sleepers(8101)).toHaveLength(1);
  await server.workspace().ok("DELETE", `/keys/${key.key_id}`);
  await heard("sandbox.killed", { reason: "revoked" });
  expect(sleepers(8101)).toEqual([]);
  await client.sandboxes.delete(sandbox.id);
});

test("it outlives a process that passes its memory limit, and starts again if its agent is killed", async () => {
  const { sandbox, heard } = await claimWatched(server, { resources: { memory: "96Mi" } });
  expect((await sandbox.cmd(`python3 -c "x = b'x' * 300_000_000"`)).exitCode).toBe(137);
  await heard("process.crashed");
  await refusedWith(sandbox.cmd("bash -c 'kill -9 $PPID; sleep 9'"), 503, "unavailable", /ended/);
  await heard("sandbox.killed", { reason: "killed" });
  expect(await sh(sandbox, "echo again")).toBe("again\n");
});

test.each([
  ["a stop", "shutdown", () => server.stop().then(() => server.start())],
  ["a daemon's crash", "restart", () => process.kill(server.pidOf("daemon"), "SIGKILL")],
])("after %s it has its files, and says that its processes ended", async (_, reason, restart) => {
  const { sandbox: before, client, heard } = await claimWatched(server, { envVars: { KEPT: "too" } });
  await sh(before, "echo 1 >a; echo 2 >/tmp/b; echo 3 >~/c");
  const { contextId } = await before.cmd("sleep 8102", { wait: false });
  await client.sandboxes.pause(before.id);
  const cgroups = cgroupsOf(server).length;
  await restart();

  await heard("sandbox.killed", { reason });
  await heard("process.crashed", { process_id: contextId, state: "killed" });
  await expect.poll(() => sleepers(8102), { timeout: 10_000 }).toEqual([]);
  const get = () => server.namespace().call("GET", `/api/v1/sandboxes/${before.id}`);
  await expect
    .poll(async () => (await get()).body.data, { timeout: 10_000 })
    .toMatchObject({ status: "paused", ended_by: reason, running_contexts: 0 });
  const sandbox = sandbox0(server).sandboxes.sandbox(before.id);
  expect(await sandbox.getContext(contextId)).toMatchObject({ running: false, state: "killed" });
  await expect.poll(() => textAt(sandbox, "/tmp/b"), { timeout: 10_000 }).toBe("2\n");
  expect(await sh(sandbox, "cat a ~/c; echo $KEPT")).toBe("1\n3\ntoo\n");
  expect(cgroupsOf(server).length).toBeLessThanOrEqual(cgroups);
});
