import { randomInt } from "node:crypto";
import { setMaxListeners } from "node:events";
import { createClient } from "@connectrpc/connect";
import { createConnectTransport } from "@connectrpc/connect-node";
import { describe, expect, test } from "vitest";
import { ExecService } from "../proto/gen/troved/v1/exec_pb.js";
import { descendantsOf, processes, survivorsOf } from "./processes.js";
import { useServer, type Namespace } from "./server.js";

const PATIENT = { timeout: 20_000, interval: 25 };
const server = useServer();

/** A `sleep` that can be told from every other on this machine. */
function sleeper() {
  const seconds = `600.${randomInt(1e9)}`;
  const count = () => processes().filter(({ command }) => command === `sleep\0${seconds}\0`).length;
  return { command: `sleep ${seconds}`, count, reaches: (n: number) => expect.poll(count, PATIENT).toBe(n) };
}

function stream(ns: Namespace, command, signal?: AbortSignal) {
  const client = createClient(
    ExecService,
    createConnectTransport({ baseUrl: server.rpcUrl, httpVersion: "1.1" }),
  );
  const headers = { authorization: `Bearer ${ns.key}` };
  return client.execStream({ namespace: ns.name, command }, { headers, signal })[Symbol.asyncIterator]();
}

test("background processes are gone when the result arrives, and what they wrote is kept", async () => {
  const [ns, sleep] = [server.namespace(), sleeper()];
  await ns.sh(
    `setsid bash -c 'exec >log; echo kept; ${sleep.command}' & until [ -s log ]; do sleep 0.01; done`,
  );
  expect(sleep.count()).toBe(0);
  expect(await ns.read("log")).toBe("kept\n");
});

test("a sandbox that was started for no namespace shows the one that takes it, and serves no other", async () => {
  const [mine, other] = [server.namespace(), server.namespace()];
  await other.sh("chmod 750 .; echo other >f");
  await mine.write("a/b", "mine");
  await mine.write("f", "mine");
  const sandboxes = () =>
    descendantsOf(server.process.pid).filter(({ command }) => /^\/bin\/bash/.test(command));
  const waiting = sandboxes().length;
  await expect.poll(() => sandboxes().length, PATIENT).toBeGreaterThanOrEqual(Math.max(waiting, 2));
  const look = "stat -c '%a %h' .; ls . workspace/a; cat f";
  expect(await mine.sh(look)).toBe("755 3\n.:\na\nf\n\nworkspace/a:\nb\nmine");
  expect(await server.namespace().sh("ls -A; stat -c '%a %h' .")).toBe("755 2\n");
  expect(await other.sh("stat -c %a .; cat f")).toBe("750\nother\n");
});

test("a timeout answers 408 with the output so far, and leaves no process", async () => {
  const [ns, sleep] = [server.namespace(), sleeper()];
  const command = `trap '' TERM; echo out | tee f; echo err >&2; setsid ${sleep.command} & ${sleep.command}`;
  const answer = await ns.call("POST", "/v1/exec", { command, timeout_ms: 1000 });
  expect(answer).toMatchObject({ status: 408, body: { stdout: "out\n", stderr: "err\n" } });
  expect(sleep.count()).toBe(0);
  expect(await ns.read("f")).toBe("out\n");
});

test.each(["/v1/exec", "/v1/exec/stream"])("hanging up on %s leaves no process", async (route) => {
  const [sleep, hangUp] = [sleeper(), new AbortController()];
  const body = JSON.stringify({ command: `setsid ${sleep.command} & ${sleep.command}` });
  const call = server.namespace().fetch(route, { method: "POST", body, signal: hangUp.signal });
  const outcome = call.then((response) => response.text()).catch((error) => error.name);
  await sleep.reaches(2);
  hangUp.abort();
  await sleep.reaches(0);
  expect(await outcome).toBe("AbortError");
});

test("a stalled reader holds its command back, but not its timeout", async () => {
  const [ns, sleep] = [server.namespace(), sleeper()];
  const script = `${sleep.command} & head -c 200M /dev/zero; touch finished`;
  const events = stream(ns, { script, timeoutMs: 2000 });
  await events.next();
  await sleep.reaches(1);
  await sleep.reaches(0);
  expect(await ns.sh("ls")).toBe("");

  let last;
  for (let next = await events.next(); !next.done; next = await events.next()) last = next.value.event;
  expect(last).toMatchObject({ case: "result", value: { timedOut: true, exitCode: 137 } });
});

test("stuck commands hold up no other, up to the namespace's limit", async () => {
  const [ns, sleep, hangUp] = [server.namespace(), sleeper(), new AbortController()];
  setMaxListeners(32, hangUp.signal);
  const hold = (script: string) => stream(ns, { script }, hangUp.signal).next();
  await hold("mkfifo pipe; cat pipe");
  await Promise.all(Array.from({ length: 30 }, () => hold(`exec ${sleep.command}`)));
  expect(await ns.sh("echo a >f; cat f")).toBe("a\n");

  await hold(`exec ${sleep.command}`);
  const late = ns.fetch("/v1/exec", { method: "POST", body: JSON.stringify({ command: "touch late" }) });
  expect(await server.namespace().sh("echo other")).toBe("other\n");
  expect([(await late).status, (await late).headers.get("retry-after")]).toEqual([429, "1"]);

  const queued = ns.sh("ls");
  await server.namespace().sh("true");
  hangUp.abort();
  expect(await queued).toBe("f\npipe\n");
  await sleep.reaches(0);
});

describe("a running command", () => {
  async function startStuck() {
    const [ns, sleep] = [server.namespace(), sleeper()];
    await ns.sh("echo before >f");
    const answer = ns.call("POST", "/v1/exec", { command: sleep.command });
    await sleep.reaches(1);
    return { ns, answer, helpers: descendantsOf(server.pidOf("daemon")) };
  }

  test.each([
    ["the storage node", () => server.pidOf("storage-node")],
    ["the launcher", (helpers) => helpers.find(({ command }) => command.startsWith(process.execPath)).pid],
    ["the daemon", () => server.pidOf("daemon")],
  ])("fails as unavailable when %s is killed, and the next one runs", async (_, pidOf) => {
    const { ns, answer, helpers } = await startStuck();
    process.kill(pidOf(helpers), "SIGKILL");
    expect((await answer).status).toBe(503);
    await expect.poll(() => survivorsOf(helpers), PATIENT).toEqual([]);
    await expect.poll(() => ns.sh("cat f"), PATIENT).toBe("before\n");
  });

  test("finishes when the server is told to stop, after which nothing is left", async () => {
    const events = stream(server.namespace(), { script: "sleep 1; echo finished" });
    await events.next();
    const helpers = descendantsOf(server.pidOf("daemon"));
    const stopped = server.stop();
    expect(Buffer.from((await events.next()).value.event.value).toString()).toBe("finished\n");
    expect((await events.next()).value.event).toMatchObject({ case: "result", value: { exitCode: 0 } });
    expect((await stopped).exitCode).toBe(0);
    expect(survivorsOf(helpers)).toEqual([]);
  });
});
