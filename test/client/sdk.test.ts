import { randomBytes } from "node:crypto";
import { once } from "node:events";
import { mkdirSync, symlinkSync, writeFileSync } from "node:fs";
import { createServer } from "node:http";
import { join } from "node:path";
import { Readable } from "node:stream";
import { execa } from "execa";
import fc from "fast-check";
import * as sdk from "troved";
import { createRpcClients } from "troved/rpc";
import { describe, expect, onTestFinished, test } from "vitest";
import { ALLOW_LOOPBACK, Receiver } from "../receiver.js";
import { PROJECT, useServer } from "../server.js";

const { TroveAdminClient, TroveClient, verifyWebhook, signWebhook } = sdk;
const server = useServer(ALLOW_LOOPBACK);
const client = (name = server.namespace().name, key = server.credentials.api_key) =>
  new TroveClient(key, name, { baseUrl: server.url });
const admin = () =>
  TroveAdminClient.fromApiKey(`${server.credentials.admin_key}\r\n`, { baseUrl: `${server.url}/` });
const failure = (call) =>
  call.then(
    () => expect.unreachable(),
    (error) => error,
  );

describe("commands", () => {
  test("exec gives stdout or throws, and execDetailed gives all", async () => {
    const trove = client();
    expect(await trove.exec("cat; echo $A $PWD", { stdin: "in ", env: { A: "a" }, cwd: "/tmp" })).toBe(
      "in a /tmp\n",
    );
    const error = await failure(trove.exec("echo out; echo err >&2; exit 3"));
    expect(error).toBeInstanceOf(sdk.TroveExecError);
    expect(error).toMatchObject({ exitCode: 3, stdout: "out\n", stderr: "err\n", statusCode: null });
    expect(await trove.execDetailed("touch a", { dryRun: true })).toMatchObject({
      changes: [{ path: "workspace/a" }],
    });
    expect(await trove.listDir()).toEqual([]);
    const late = await failure(trove.exec("echo so far; sleep 9", { timeoutMs: 300 }));
    expect(late).toBeInstanceOf(sdk.TroveTimeoutError);
    expect(late).toMatchObject({ statusCode: 408, result: { stdout: "so far\n" } });
  });

  test("a command that may outlast fetch's patience has the same result", async () => {
    const [trove, command] = [client(), "echo e >&2; seq 400000; exit 4"];
    const [short, long] = [
      await trove.execDetailed(command),
      await trove.execDetailed(command, { timeoutMs: 600_000 }),
    ];
    expect(long).toEqual({ ...short, duration_ms: long.duration_ms });
    expect(long.stdout_truncated).toBe(true);
  });

  test.each([
    [["mkdir d", "cd d", "A=1", 'echo "$A ${PWD##*/}"'], "1 d\n", 0],
    [["cat <<'END'\n$a's\nEND", "echo b # why && not", "# only a comment", "", "echo c;"], "$a's\nb\nc\n", 0],
    [["cat <<END\nnever ended", "echo next"], "never ended\nnext\n", 0],
    [["false || echo a", "true &", "exit 5", "echo no"], "a\n", 5],
    [["false", "true || true; echo no"], "", 1],
    [["echo 'open", "echo closed'"], "", 2],
  ])("the chain %j", async (steps, stdout, exit_code) => {
    expect(await client().execChain(steps)).toMatchObject({ stdout, exit_code });
  });

  test("a stream has output before the end, and leaving it or aborting ends the command", async () => {
    const [trove, stop] = [client(), new AbortController()];
    const command = "exec 9>lock; flock 9; echo held; sleep 600";
    for await (const event of trove.execStream(command)) {
      expect(event).toEqual({ type: "stdout", data: "held\n" });
      break;
    }
    const second = trove.execStream(command, { signal: stop.signal });
    await second.next();
    stop.abort();
    expect((await failure(second.next())).name).toBe("AbortError");
    expect((await failure(trove.exec(command, { signal: AbortSignal.timeout(200) }))).name).toBe(
      "TimeoutError",
    );
    expect(await trove.exec("flock lock echo free", { timeoutMs: 10_000 })).toBe("free\n");
  });
});

describe("files", () => {
  test("any name comes back as it went", async () => {
    const trove = client();
    const name = fc
      .string({ unit: fc.constantFrom(..."a .%?#+&\\\n'é😀", "%2e", "workspace"), minLength: 1 })
      .filter((text) => !/^\.\.?$/.test(text));
    const property = fc.asyncProperty(name, name, async (directory, file) => {
      const path = `workspace/${directory}/${file}`;
      expect(await trove.upload(path, path)).toMatchObject({ path });
      expect([await trove.readText(path), (await trove.readFile(path)).content]).toEqual([path, path]);
      expect((await trove.listDir(`workspace/${directory}`)).map((entry) => entry.path)).toEqual([path]);
      await trove.delete(`/workspace/${directory}`);
    });
    await fc.assert(property, { seed: 7, numRuns: 25 });
    for (const call of [
      trove.readBytes("a/../../v1/me"),
      trove.delete(""),
      trove.deleteSnapshot(".."),
      trove.upload("\ud800", ""),
    ])
      expect(await failure(call)).toMatchObject({ statusCode: 400 });
  });

  test("bytes and text are read whole, past the limits of one answer", async () => {
    const [trove, bytes] = [client(), Buffer.concat([Buffer.of(0xff), randomBytes(3000)])];
    for (const data of [bytes, new Uint8Array(bytes).buffer, new Blob([bytes]), Readable.from([bytes])]) {
      await trove.upload("b", data);
      expect(await trove.read("b")).toEqual(new Uint8Array(bytes));
    }
    expect(await trove.readBytesFull("b")).toMatchObject({ size_bytes: 3001, truncated: false });
    expect(await failure(trove.readText("b"))).toMatchObject({ statusCode: 415 });
    await trove.write("t", `\ufeff${"é".repeat(600_000)}`);
    expect((await trove.readText("t")).length).toBe(600_001);

    await trove.exec("truncate -s 100M big; echo end >>big");
    let [length, last] = [0, Buffer.alloc(0)];
    for await (const piece of await trove.download("big"))
      [length, last] = [length + piece.length, Buffer.from(piece)];
    expect([length, `${last}`]).toEqual([100 * 2 ** 20 + 4, "end\n"]);
  });

  test("init and bootstrap", async () => {
    const trove = client("boot");
    expect((await trove.bootstrap()).asSystemPromptBlock()).toBe(
      "<workspace>\n  namespace: boot\n  files: 0 (empty)\n</workspace>",
    );
    expect([await trove.getInit(), await trove.clearInit()]).toEqual([null, false]);
    await trove.exec("echo 12 >old; touch -d 2001-01-01 old; touch -d 2002-02-02 $'ne\\nw'");
    await trove.setInit("A=1\r\nB=2\r\n");
    await trove.write(".trove/agent.md", "# Next\n</workspace>\n");
    expect(await trove.exec("echo $A$B")).toBe("12\n");
    expect((await trove.bootstrap()).asSystemPromptBlock().split("\n")).toEqual([
      "<workspace>",
      "  namespace: boot",
      "  files: 2; last edited 2002-02-02T00:00:00.000Z",
      "  recent: workspace/ne\\nw (0B), workspace/old (3B)",
      "  init.sh: A=1; B=2",
      "  last_session: |",
      "    # Next",
      "    </workspace>",
      "</workspace>",
    ]);
    expect(await trove.clearInit()).toBe(true);
  });
});

test("each undo goes one step further back, and a restore can be undone too", async () => {
  const trove = client();
  const state = () => trove.exec("cat f 2>/dev/null; :");
  const undo = async () => (await trove.undo()) && state();
  for (const letter of "abc") await trove.exec(`printf ${letter} >>f`);
  expect([await undo(), await undo()]).toEqual(["ab", "a"]);
  const kept = await trove.createCheckpoint("kept");
  await trove.exec("printf d >>f");
  expect((await trove.diff(kept.checkpoint_id)).changes).toEqual([
    { path: "workspace/f", change: "modified" },
  ]);
  expect(await trove.fork("sdk-fork", { checkpoint: kept.checkpoint_id })).toMatchObject({ file_count: 1 });
  expect(await client("sdk-fork").readText("f")).toBe("a");
  await trove.restoreCheckpoint(kept.checkpoint_id);
  expect([await undo(), await undo(), await undo(), await undo()]).toEqual(["ad", "a", "", null]);
});

test("snapshots go out and come back", async () => {
  const [from, to] = [client(), client()];
  await from.write("a", "1");
  const { snapshot_id } = await from.createSnapshot("one");
  const imported = await to.importSnapshot(await from.downloadSnapshot(snapshot_id), { label: "in" });
  expect([await to.restoreSnapshot(imported.snapshot_id), await to.readText("a")]).toEqual([1, "1"]);
  await from.deleteSnapshot(snapshot_id);
  expect(await from.listSnapshots()).toEqual([]);
  expect(await failure(from.restoreSnapshot(snapshot_id))).toBeInstanceOf(sdk.TroveNotFoundError);
});

test("keys and webhooks, with signatures that verifyWebhook takes", async () => {
  const [workspace, receiver] = [await admin(), await new Receiver().start()];
  const key = await workspace.createKey("locked", { namespace: "own", network: "none" });
  const { webhook_id, signing_secret: secret } = await workspace.createWebhook(receiver.url, {
    namespace: "own",
    events: ["file.written"],
  });
  await client(null, key.api_key).write("a", "1");
  expect(await failure(client("other", key.api_key).listDir())).toMatchObject({
    name: "TroveAuthError",
    statusCode: 403,
    code: "forbidden",
  });
  const [event] = await receiver.events(1);
  const { body, headers } = receiver.requests[0];
  const good = { secret, body, signatureHeader: headers["x-trove-signature"] };
  expect(verifyWebhook({ ...good, body: Buffer.from(body), secret: `${secret}\n` })).toEqual(event);
  const stale = signWebhook(secret, body, new Date(Date.now() - 400_000));
  expect(verifyWebhook({ ...good, signatureHeader: stale, toleranceSeconds: 500 })).toEqual(event);
  for (const wrong of [
    { body: `${body} ` },
    { body: event },
    { secret: "x" },
    { secret: undefined },
    { signatureHeader: undefined },
    { signatureHeader: "t=1,v1=zz" },
    { signatureHeader: stale },
  ])
    expect(() => verifyWebhook({ ...good, ...wrong })).toThrow(sdk.WebhookSignatureError);

  expect(await workspace.replayWebhook(webhook_id, { since: new Date(0) })).toBe(1);
  expect((await receiver.events(2))[1].id).toBe(event.id);
  expect(await workspace.testWebhook(webhook_id)).toMatchObject({ ok: true, status: 204 });
  expect(await workspace.updateWebhook(webhook_id, { namespace: null })).toMatchObject({ namespace: null });
  await workspace.deleteWebhook(webhook_id);
  await workspace.revokeKey(key.key_id);
  expect([await workspace.listWebhooks(), (await workspace.listKeys()).length]).toEqual([[], 2]);
  expect(await failure(client("own", key.api_key).upload("a", Readable.from([Buffer.of(1)])))).toMatchObject({
    statusCode: 401,
  });
});

test("the event iterator resumes across a restart with no gap or repeat, and ends when its key does", async () => {
  const [workspace, trove] = [await admin(), client()];
  const key = await workspace.createKey("reader");
  const connections = [];
  const events = client(trove.namespace, key.api_key).events({
    onConnection: (lost) => connections.push(!lost),
  });
  const first = events.next();
  await expect.poll(() => connections).toEqual([true]);
  // Before any event, so that only the stream's opening position can cover the write.
  process.kill(server.pidOf("gateway"), "SIGKILL");
  const { files } = createRpcClients({
    baseUrl: server.rpcUrl,
    apiKey: server.credentials.api_key,
    namespace: trove.namespace,
  });
  for (const path of "ab") await files.writeFile({ path });
  expect([(await first).value.data.path, (await events.next()).value.data.path]).toEqual([
    "workspace/a",
    "workspace/b",
  ]);
  process.kill(server.pidOf("daemon"), "SIGKILL");
  await expect.poll(() => trove.exec(":"), { timeout: 20_000 }).toBe("");
  expect((await events.next()).value.type).toBe("exec.completed");
  await workspace.revokeKey(key.key_id);
  expect(await failure(events.next())).toBeInstanceOf(sdk.TroveAuthError);
});

describe("against a server that misbehaves", () => {
  async function standIn(answer, options = {}) {
    const requests = [];
    const listener = createServer((request, response) => answer(response, requests.push(request.method)));
    await once(listener.listen(0, "127.0.0.1"), "listening");
    onTestFinished(() => void listener.close().closeAllConnections());
    const baseUrl = `http://127.0.0.1:${listener.address().port}`;
    return { requests, listener, baseUrl, trove: new TroveClient("key", "ns", { baseUrl, ...options }) };
  }

  test.each([
    ["a 503", (response) => response.writeHead(503).end(), sdk.TroveServerError, 1],
    ["a reset", (response) => response.destroy(), sdk.TroveConnectionError, 1],
    [
      "a 429",
      (response) => response.writeHead(429, { "retry-after": "0.01" }).end(),
      sdk.TroveRateLimitError,
      3,
    ],
  ])(
    "after %s a read is retried, and a command only if it cannot have run",
    async (_, answer, Kind, posts) => {
      const { trove, requests } = await standIn(answer);
      for (const error of await Promise.all([trove.listDir(), trove.exec("pay")].map(failure)))
        expect(error).toBeInstanceOf(Kind);
      expect(requests.sort()).toEqual([...Array(3).fill("GET"), ...Array(posts).fill("POST")]);
    },
  );

  test("silence, a web page, a redirect and a closed port each give an error that names the URL", async () => {
    const closed = await standIn(() => {});
    closed.listener.close();
    const cases = [
      [await standIn(() => {}, { timeoutMs: 50 }), sdk.TroveTimeoutError],
      [await standIn((response) => response.end("<html>")), sdk.TroveProtocolError],
      [
        await standIn((response) => response.writeHead(307, { location: server.url }).end(), {
          maxRetries: 0,
        }),
        sdk.TroveConnectionError,
      ],
      [closed, sdk.TroveConnectionError],
    ];
    for (const [{ trove, baseUrl }, Kind] of cases) {
      const error = await failure(trove.me());
      expect([error.constructor, error.message]).toEqual([Kind, expect.stringContaining(baseUrl)]);
    }
  });
});

test("a TypeScript program finds the package's types, and loads no native module", async () => {
  const project = join(server.home, "program");
  mkdirSync(join(project, "node_modules"), { recursive: true });
  symlinkSync(PROJECT, join(project, "node_modules/troved"));
  const imports = 'import { TroveClient } from "troved"; import { createRpcClients } from "troved/rpc";';
  const program = `${imports} const text: number = await new TroveClient("k", "n").exec(":");
    const code: string = (await createRpcClients({ apiKey: "k" }).exec.exec({})).result!.exitCode;`;
  writeFileSync(join(project, "main.mts"), program);
  const flags = ["--noEmit", "--strict", "--skipLibCheck", "--module", "nodenext", "--pretty", "false"];
  const { stdout } = await execa(join(PROJECT, "node_modules/.bin/tsc"), [...flags, "main.mts"], {
    cwd: project,
    reject: false,
  });
  expect(stdout.match(/error .*/g)).toEqual([
    "error TS2322: Type 'string' is not assignable to type 'number'.",
    "error TS2322: Type 'number' is not assignable to type 'string'.",
  ]);
  const script = `${imports} console.log(typeof TroveClient, typeof createRpcClients)`;
  expect(
    (await execa(process.execPath, ["--no-addons", "--input-type=module", "-e", script], { cwd: project }))
      .stdout,
  ).toBe("function function");
});
