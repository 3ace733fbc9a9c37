import { verifyWebhookSignature } from "sandbox0";
import { expect, test } from "vitest";
import { ALLOW_LOOPBACK } from "../receiver.js";
import { useServer } from "../server.js";
import { claimWatched, sandbox0, SECRET, sh } from "./client.js";

const server = useServer(ALLOW_LOOPBACK);
const DEMO = "/tmp/webhook-demo";

test("every example of Sandbox0's webhook document gives its events", async () => {
  const { client, sandbox, receiver, heard, payloads } = await claimWatched(server, {
    hardTtl: 300,
    webhook: { watchDir: DEMO },
  });
  await heard("sandbox.ready", { sandbox_id: sandbox.id, http_port: 49983 });

  await client.sandboxes.pause(sandbox.id);
  expect((await heard("sandbox.paused")).resource_usage.container_memory_usage).toBeGreaterThan(0);
  await client.sandboxes.resume(sandbox.id);
  await heard("sandbox.resumed", { resumed: true });

  const run = await sandbox.run("bash", 'echo "hello world"');
  expect(run.outputRaw).toBe("hello world\n");
  await heard("process.started", { process_id: run.contextId, process_type: "repl", alias: "bash" });
  await heard("process.exited", { process_id: run.contextId, exit_code: 0, stdout_preview: "hello world\n" });

  const failed = await sandbox.cmd('/bin/sh -c "exit 2"');
  expect(failed.exitCode).toBe(2);
  await heard("process.started", { process_id: failed.contextId, command: ["/bin/sh", "-c", "exit 2"] });
  await heard("process.exited", { process_id: failed.contextId, exit_code: 2 });

  const [file, renamed] = [`${DEMO}/file.txt`, `${DEMO}/file-renamed.txt`];
  await sandbox.mkdir(DEMO, true);
  await sandbox.writeFile(file, "hello");
  await sandbox.moveFile(file, renamed);
  await sandbox.cmd(`/bin/sh -c "chmod 600 ${renamed}"`);
  await sandbox.deleteFile(renamed);
  await heard("file.modified", { event_type: "create", path: file });
  await heard("file.modified", { event_type: "write", path: file });
  await heard("file.modified", { event_type: "rename", path: renamed, old_path: file });
  await heard("file.modified", { event_type: "chmod", path: renamed });
  await heard("file.modified", { event_type: "remove", path: renamed });

  await sandbox.run(
    "bash",
    `curl -X POST http://localhost:49983/webhook/publish \\
      -H "Content-Type: application/json" \\
      -d '{"payload": {"message": "Task completed", "progress": 100}}'`,
  );
  expect(await heard("agent.event")).toEqual({ message: "Task completed", progress: 100 });

  await client.sandboxes.delete(sandbox.id);
  await heard("sandbox.killed", { signal: "SIGKILL", reason: "shutdown" });
  await heard("sandbox.deleted");
  expect(payloads("file.modified")).toHaveLength(5);
  for (const { event, headers, body } of receiver.requests) {
    expect(event).toEqual({
      event_id: expect.stringMatching(/^evt_/),
      event_type: expect.any(String),
      timestamp: expect.stringMatching(/Z$/),
      sandbox_id: sandbox.id,
      team_id: server.credentials.workspace_id,
      payload: expect.any(Object),
    });
    expect(verifyWebhookSignature(`${SECRET}!`, body, headers["x-sandbox0-signature"])).toBe(false);
  }
  expect(new Set(receiver.requests.map(({ event }) => event.event_id)).size).toBe(receiver.requests.length);
});

test("a webhook without a secret is unsigned, hears only its own sandbox, and is retried after a 500", async () => {
  const { sandbox, receiver } = await claimWatched(server, { webhook: { secret: undefined } });
  await receiver.events(1);
  await sh(await sandbox0(server).sandboxes.claim("default"), "true");
  receiver.answer = () => ((receiver.answer = () => 204), 500);
  await sandbox.cmd("true");
  const events = await receiver.events(4);
  expect(events.map(({ sandbox_id }) => sandbox_id)).toEqual(Array(4).fill(sandbox.id));
  expect(new Set(events.map(({ event_id }) => event_id)).size).toBe(3);
  expect(receiver.requests.filter(({ headers }) => "x-sandbox0-signature" in headers)).toEqual([]);
  expect((await server.workspace().ok("GET", "/webhooks")).webhooks).toEqual([]);
});

test("death by a signal is a crash, and no variable's value is in any event", async () => {
  const { sandbox, heard, receiver } = await claimWatched(server, { envVars: { OF_SANDBOX: "hush-1" } });
  const envVars = { OF_COMMAND: "hush-2" };
  await sh(sandbox, 'test "${#OF_SANDBOX}${#OF_COMMAND}" = 66', { envVars });
  const { contextId } = await sandbox.cmd(`bash -c 'kill -SEGV $$'`);
  await heard("process.crashed", { process_id: contextId, exit_code: 139, signal: "SIGSEGV" });
  await heard("process.started", { env_names: ["OF_COMMAND"] });
  const logged = await server.workspace().events({ namespace: sandbox.id });
  expect(logged.map(({ type }) => type)).toContain("process.crashed");
  expect(JSON.stringify([logged, receiver.requests, server.log])).not.toContain("hush");
});

test("a watch on the workspace is recursive, and hears processes and Trove's routes alike", async () => {
  const { sandbox, heard, payloads } = await claimWatched(server, {
    webhook: { watchDir: "/workspace/out" },
  });
  const ns = server.namespace(sandbox.id);
  await sh(sandbox, "echo x >unwatched; mkdir -p out/a/b; echo x >'out/a/b/new\nline'");
  await heard("file.modified", { event_type: "create", path: "/workspace/out/a/b/new\nline" });
  await ns.write("out/api/file", "x");
  await heard("file.modified", { event_type: "write", path: "/workspace/out/api/file" });
  await sh(sandbox, "chmod 600 out/api/file");
  await heard("file.modified", { event_type: "chmod", path: "/workspace/out/api/file" });
  await ns.sh("echo x >out/by-command");
  await heard("file.modified", { path: "/workspace/out/by-command" });
  await ns.ok("POST", "/delete", { path: "out/api/file" });
  await heard("file.modified", { event_type: "remove", path: "/workspace/out/api/file" });
  expect(JSON.stringify(payloads("file.modified"))).not.toContain("unwatched");
});

test("publishing is limited in size, depth and rate", async () => {
  const { sandbox, heard } = await claimWatched(server);
  const answers = await sh(
    sandbox,
    `python3 - <<'END'
import http.client, json
connection = http.client.HTTPConnection("127.0.0.1", 49983)
def post(body):
    connection.request("POST", "/api/v1/webhook/publish", body)
    response = connection.getresponse()
    response.read()
    return response.status
deep = '{"payload":' + "[" * 30 + "]" * 30 + "}"
print([post(body) for body in ['{"event_id": "mine"}', "{", json.dumps({"payload": "x" * 70000}), deep]])
print(429 in (post("{}") for _ in range(2000)))
END`,
  );
  expect(answers).toBe("[202, 400, 413, 400]\nTrue\n");
  expect(await heard("agent.event")).toEqual({});
  const [first] = await server.workspace().events({ namespace: sandbox.id, types: "agent.event" });
  expect(first.data).toEqual({ sandbox_id: sandbox.id, event_id: "mine", payload: {} });
});
