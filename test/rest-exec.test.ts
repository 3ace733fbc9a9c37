import { describe, expect, test } from "vitest";
import { expectError } from "../gateway/testing.js";
import { useServer } from "./server.js";

const MiB = 1024 * 1024;
const ROUTES = ["/v1/exec", "/v1/exec/stream", "/exec"];
const server = useServer();

const post = (route, body, ns = server.namespace(), init = {}) =>
  ns.fetch(route, { method: "POST", body: JSON.stringify(body), ...init });

async function* eventsOf(response) {
  let pending = "";
  for await (const text of response.body.pipeThrough(new TextDecoderStream())) {
    const frames = (pending + text).split("\n\n");
    pending = frames.pop();
    for (const frame of frames.filter((frame) => !frame.startsWith(":"))) {
      const [, name, json] = /^event: (\w+)\ndata: ([^\r\n]*)$/.exec(frame);
      const event = JSON.parse(json);
      expect(event.type).toBe(name);
      yield event;
    }
  }
  expect(pending).toBe("");
}

async function stream(body) {
  const events = [];
  for await (const event of eventsOf(await post("/v1/exec/stream", body))) events.push(event);
  return events;
}

const bytesOf = (events, type) =>
  Buffer.concat(
    events
      .filter((event) => event.type === type)
      .map(({ data, data_base64 }) => (data_base64 ? Buffer.from(data_base64, "base64") : Buffer.from(data))),
  );

describe("/v1/exec", () => {
  test("a failed command is a 200 with both streams", async () => {
    const command = "cat; echo oops >&2; exit 3";
    expect(await server.namespace().call("POST", "/v1/exec", { command, stdin: "\ufeffé🐙" })).toEqual({
      status: 200,
      body: {
        exit_code: 3,
        stdout: "\ufeffé🐙",
        stderr: "oops\n",
        duration_ms: expect.any(Number),
        stdout_truncated: false,
        stderr_truncated: false,
        killed_by: null,
        changes: [],
        changes_truncated: false,
        checkpoint_id: null,
      },
    });
  });

  test("passes on env and cwd, and takes null for any optional field", async () => {
    const ns = server.namespace();
    await ns.write("d/f", "in d ");
    expect(await ns.sh('cat f; echo "$A"', { cwd: "d", env: { A: "é\n1" } })).toBe("in d é\n1\n");
    const nulls = { stdin: null, timeout_ms: null, env: null, cwd: null, dry_run: null };
    expect(await ns.sh("cat; ls", nulls)).toBe("d\n");
  });

  test("adds the exact bytes of a stream that is not UTF-8", async () => {
    const result = await server.namespace().exec(String.raw`printf 'a\xff'; printf fine >&2`);
    expect(result).toMatchObject({ stdout: "a\ufffd", stdout_base64: "Yf8=", stderr: "fine" });
    expect(result).not.toHaveProperty("stderr_base64");
  });

  test("says which stream was cut", async () => {
    const result = await server.namespace().exec("yes | head -c 3000000 >&2");
    expect([result.stdout_truncated, result.stderr_truncated]).toEqual([false, true]);
  });

  test("stdin may hold 1 MiB, however it is escaped", async () => {
    expect(await server.namespace().sh("wc -c", { stdin: "\u0001".repeat(MiB) })).toBe(`${MiB}\n`);
  });
});

test.each([
  ["echo out; echo err >&2", "out\n"],
  ["echo out; echo err >&2; exit 2", "[exit 2]\nerr\n\nout\n"],
  ["echo '{\"a\": 1}'", '{"a": 1}\n'],
  ["true", "(no output)"],
])("/exec answers %s in plain text", async (command, text) => {
  const response = await post("/exec", { command });
  expect([response.status, response.headers.get("content-type")]).toEqual([200, "text/plain; charset=utf-8"]);
  expect(await response.text()).toBe(text);
});

test.each(["/v1/exec", "/exec"])("%s gives a 408 with the output so far", async (route) => {
  const response = post(route, { command: "echo so; echo far >&2; sleep 60", timeout_ms: 1000 });
  expect(await expectError(response, 408, "timeout", /timed out/)).toMatchObject({
    stdout: "so\n",
    stderr: "far\n",
  });
});

test.each(ROUTES)("%s refuses with a status, and runs nothing", async (route) => {
  const ns = server.namespace();
  const command = "touch ran";
  await expectError(post(route, { command, dry_run: "yes" }, ns), 422, "invalid_field", /dry_run/);
  await expectError(post(route, { command, stdin: "x".repeat(MiB + 1) }, ns), 422, "invalid_field", /stdin/);
  await expectError(post(route, { command }, server.namespace(ns.name, "wrong")), 401, "unauthenticated");
  expect(await ns.sh("ls", { dry_run: false })).toBe("");
});

describe("/v1/exec/stream", () => {
  test("sends output while the command runs, then the result", async () => {
    const ns = server.namespace();
    const command = "echo first; until [ -e go ]; do sleep 0.02; done; echo second >&2; exit 4";
    const response = await post("/v1/exec/stream", { command }, ns);
    expect(response.headers.get("content-type")).toMatch(/^text\/event-stream/);
    const events = [];
    for await (const event of eventsOf(response)) if (events.push(event) === 1) await ns.write("go", "");
    expect(events).toEqual([
      { type: "stdout", data: "first\n" },
      { type: "stderr", data: "second\n" },
      {
        type: "result",
        exit_code: 4,
        duration_ms: expect.any(Number),
        timed_out: false,
        killed_by: null,
        changes: [],
        changes_truncated: false,
        checkpoint_id: null,
      },
    ]);
  });

  test("keeps a character whole across writes", async () => {
    const events = await stream({ command: String.raw`printf '\xf0\x9f'; sleep 0.1; printf '\x90\x99\r\n'` });
    expect(events.slice(0, -1)).toEqual([{ type: "stdout", data: "🐙\r\n" }]);
  });

  test("loses no byte, of binary output or past the cap of /v1/exec", async () => {
    const events = await stream({
      command: String.raw`printf '\xff\x00\xe2\x82' >&2; yes 🐙 | head -n 600000`,
    });
    expect(bytesOf(events, "stderr")).toEqual(Buffer.from([0xff, 0, 0xe2, 0x82]));
    expect(bytesOf(events, "stdout").equals(Buffer.from("🐙\n".repeat(600_000)))).toBe(true);
  });

  test("reports a timeout in the result", async () => {
    expect(await stream({ command: "sleep 60", timeout_ms: 100 })).toMatchObject([
      { type: "result", timed_out: true },
    ]);
  });

  test("ends with an error event when the daemon dies", async () => {
    const response = await post("/v1/exec/stream", { command: "sleep 60" });
    process.kill(server.pidOf("daemon"), "SIGKILL");
    const events = [];
    for await (const event of eventsOf(response)) events.push(event);
    const request_id = response.headers.get("x-request-id");
    expect(events).toEqual([{ type: "error", code: "unavailable", detail: expect.any(String), request_id }]);
    await expect
      .poll(async () => (await fetch(`${server.url}/healthz`)).status, { timeout: 30_000 })
      .toBe(200);
  });
});
