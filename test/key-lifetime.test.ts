import { once } from "node:events";
import { existsSync, readFileSync, statSync } from "node:fs";
import { join } from "node:path";
import { Code } from "@connectrpc/connect";
import { describe, expect, test } from "vitest";
import { expectError, openRequest, readResponse } from "../gateway/testing.js";
import { EventService } from "../proto/gen/troved/v1/events_pb.js";
import { ExecService } from "../proto/gen/troved/v1/exec_pb.js";
import { FileService } from "../proto/gen/troved/v1/files_pb.js";
import { KeyService } from "../proto/gen/troved/v1/keys_pb.js";
import { descendantsOf } from "./processes.js";
import { iterate, rpcClient } from "./rpc.js";
import { useServer, Workspace } from "./server.js";
import { StreamReader } from "./stream-reader.js";

// Its sweeps come as often as its events expire.
const server = useServer(["--event-retention", "5s"]);
const admin = () => server.workspace();
const post = (ns, route, body) => ns.fetch(route, { method: "POST", body: JSON.stringify(body) });
const sleepers = (seconds) =>
  descendantsOf(server.process.pid).filter(({ command }) => new RegExp(`^sleep.${seconds}`).test(command));

describe("revocation", () => {
  test("ends the key's commands and streams before it is answered, and no other key's", async () => {
    const { api_key, key_id } = await admin().createKey();
    const ns = server.namespace(undefined, api_key);
    const waiting = post(ns, "/v1/exec", { command: "setsid sleep 771 & sleep 771" });
    const streamed = await post(ns, "/v1/exec/stream", { command: "sleep 771" });
    const overRpc = rpcClient(server, ExecService, api_key, "gRPC")
      .exec({ namespace: ns.name, command: { script: "sleep 771" } })
      .catch((error) => error.code);
    const readers = await Promise.all(
      ["events", "webhooks"].map((one) => StreamReader.open(server.workspace(api_key), `/${one}/stream`)),
    );
    const watch = iterate(
      rpcClient(server, EventService, api_key).watchEvents({ filter: { namespace: "idle" } }),
    );
    await watch.next();
    const spared = server.namespace(ns.name).sh("until [ -e go ]; do sleep 0.02; done; echo spared");
    await expect.poll(() => sleepers(771), { timeout: 10_000 }).toHaveLength(4);

    await admin().ok("DELETE", `/keys/${key_id}`);
    expect(sleepers(771)).toEqual([]);
    await expectError(waiting, 401, "unauthenticated", /revoked/);
    expect(await streamed.text()).toMatch(/^event: error\n.*"unauthenticated"/);
    expect(await overRpc).toBe(Code.Unauthenticated);
    await expect(watch.next()).rejects.toMatchObject({ code: Code.Unauthenticated });
    for (const reader of readers) await reader.ended;
    expect(readers[0].frames.at(-1)).toMatchObject({ event: "error", data: { code: "unauthenticated" } });
    expect(readers[1].text).toMatch(/\n: error .*revoked.*\n\n$/);
    await server.namespace(ns.name).write("go", "");
    expect(await spared).toBe("spared\n");
  });

  test("ends an upload, and a download whose reader has stalled", async () => {
    const { api_key, key_id } = await admin().createKey();
    const ns = server.namespace(undefined, api_key);
    await ns.sh("truncate -s 90M big");
    const upload = await openRequest(ns, "PUT /files/f", { "content-length": 2_000_000 });
    await new Promise((sent) => upload.write(Buffer.alloc(1_000_000), sent));
    const download = rpcClient(server, FileService, api_key).downloadFile({
      namespace: ns.name,
      path: "big",
    });
    const pieces = iterate(download);
    await pieces.next();

    await admin().ok("DELETE", `/keys/${key_id}`);
    await expect(async () => {
      while (!(await pieces.next()).done);
    }).rejects.toThrow();
    if (!upload.write(Buffer.alloc(1_000_000))) await once(upload, "drain");
    await expectError(readResponse(upload), 401, "unauthenticated");
    await expectError(server.namespace(ns.name).fetch("/files/f"), 404, "not_found");
  });

  test("a key may revoke itself", async () => {
    const { api_key, key_id } = await admin().createKey({ admin: true });
    expect(await server.workspace(api_key).ok("DELETE", `/keys/${key_id}`)).toEqual({
      key_id,
      revoked: true,
    });
    await expectError(server.workspace(api_key).fetch("/keys"), 401, "unauthenticated");
  });
});

describe("expiry", () => {
  test("ends what the key is doing, takes it off the list, and leaves an event", async () => {
    const expires_at = new Date(Date.now() + 1500).toISOString();
    const key = await admin().createKey({ expires_at });
    const ns = server.namespace(undefined, key.api_key);
    const revocations = await StreamReader.open(admin(), "/events/stream?types=key.revoked");
    expect([key.expires_at, (await ns.ok("GET", "/v1/me")).expires_at]).toEqual([expires_at, expires_at]);
    await expectError(post(ns, "/v1/exec", { command: "sleep 20" }), 401, "unauthenticated", /expired/);
    expect(Date.now()).toBeGreaterThanOrEqual(Date.parse(expires_at));
    await expectError(ns.fetch("/v1/me"), 401, "unauthenticated", /expired/);
    expect(JSON.stringify(await admin().ok("GET", "/keys"))).not.toContain(key.key_id);
    expect(await revocations.events(1)).toMatchObject([
      { actor: null, data: { key_id: key.key_id, reason: "expired" } },
    ]);
  });

  test("a far one is not taken for a near one", async () => {
    const { api_key, expires_at } = await admin().createKey({ expires_at: "2999-01-01T02:00:00+02:00" });
    expect(expires_at).toBe("2999-01-01T00:00:00.000Z");
    expect(await server.namespace(undefined, api_key).sh("sleep 0.05; echo alive")).toBe("alive\n");
  });

  test.each([
    { expires_at: "2020-01-01" },
    { expires_at: "soon" },
    { expires_at: 1e10 },
    { read_only: true, admin: true },
  ])("%j is refused", (fields) =>
    expectError(
      post(admin(), "/keys", { name: "n", ...fields }),
      422,
      "invalid_field",
      new RegExp(Object.keys(fields)[0]),
    ),
  );
});

describe("a read-only key", () => {
  const readOnly = async (name) =>
    server.namespace(name, (await admin().createKey({ read_only: true })).api_key);
  const ATTEMPTS = [
    "touch new",
    "echo >>f",
    "rm f",
    "mv f g",
    "mkdir d",
    "chmod 0 f",
    "touch f",
    "ln -s f l",
    "truncate -s 0 f",
  ];

  test("changes nothing from inside a command, by any path, and takes no sandbox that a writer left warm", async () => {
    const writer = server.namespace();
    const reader = await readOnly(writer.name);
    const escapes = [
      "mount -o remount,rw /workspace",
      "unshare -Urm true",
      "exec 3<f; echo >>/proc/self/fd/3",
    ];
    const script = [".", "workspace", "/workspace", "/proc/1/cwd"]
      .flatMap((place) => ATTEMPTS.map((attempt) => `cd ${place}; ${attempt}`))
      .concat(escapes)
      .map((attempt) => `(${attempt}) 2>/dev/null && echo "possible: ${attempt}"`);
    for (const more of ["", "mkdir workspace/workspace 2>/dev/null"]) {
      await writer.sh("echo text >f");
      const result = await reader.exec([...script, more, "cp f /tmp; cat /tmp/f"].join("\n"));
      expect(result).toMatchObject({ stdout: "text\n", changes: [], checkpoint_id: null });
    }
    expect((await reader.exec("touch new", { dry_run: true })).stderr).toContain("Read-only file system");
    expect(await writer.sh("touch new; ls")).toBe("f\nnew\n");
  });

  test("makes no namespace by running in one", async () => {
    const reader = await readOnly("never-made");
    expect(await reader.sh("ls -A; echo empty")).toBe("empty\n");
    expect(JSON.stringify(await reader.ok("GET", "/v1/namespaces"))).not.toContain("never-made");
  });
});

describe("the operator", () => {
  test("makes and lists workspaces, and never writes over another's keys", async () => {
    const file = join(server.home, "acme.json");
    const { stdout } = await server.operate("workspace", "create", "Acme Inc", "--credentials-file", file);
    const made = JSON.parse(readFileSync(file, "utf8"));
    expect(JSON.parse(stdout)).toEqual({ base_url: server.url, workspace_id: made.workspace_id });
    expect(statSync(file).mode & 0o777).toBe(0o600);
    expect(await server.namespace("any", made.api_key).sh("echo works")).toBe("works\n");
    const again = await server.operate("workspace", "create", "--credentials-file", file);
    expect([again.exitCode, again.stderr]).toEqual([1, expect.stringContaining("exists")]);
    expect(existsSync(file)).toBe(true);
    expect((await server.operate("workspace", "list")).stdout).toBe(
      `${admin().id}\tdefault\n${made.workspace_id}\tAcme Inc`,
    );
  });

  test("replaces one workspace's admin keys", async () => {
    const made = JSON.parse((await server.operate("workspace", "create")).stdout);
    expect((await server.operate("key", "reset-admin")).stderr).toContain("--workspace must be one of");
    const reset = JSON.parse(
      (await server.operate("key", "reset-admin", "--workspace", made.workspace_id)).stdout,
    );
    const [old, fresh] = [made, reset].map(
      ({ admin_key }) => new Workspace(server, made.workspace_id, admin_key),
    );
    await expectError(old.fetch("/keys"), 401, "unauthenticated");
    expect((await fresh.ok("GET", "/keys")).keys.map(({ scope }) => scope)).toEqual(["workspace", "admin"]);
    expect((await admin().fetch("/keys")).status).toBe(200);
  });
});

describe("rate limits", () => {
  const limited = useServer(["--rate-limit", "5", "--auth-failure-limit", "1"]);
  const me = (key) => limited.namespace("any", key).fetch("/v1/me");
  const burst = (count, keyOf) => Promise.all(Array.from({ length: count }, (_, index) => me(keyOf(index))));

  test("a key past its rate gets a 429 over REST and RPC together, slows no other, and recovers", async () => {
    const { api_key, admin_key } = limited.credentials;
    const answers = await burst(60, () => api_key);
    const refused = answers.filter(({ status }) => status !== 200);
    expect(answers.length - refused.length).toBeGreaterThanOrEqual(10);
    expect(refused[0].headers.get("retry-after")).toBe("1");
    await expectError(refused[0], 429, "too_many_requests", /5 calls a second/);
    const calls = Array.from({ length: 20 }, () => rpcClient(limited, KeyService, api_key).getIdentity({}));
    const error = await Promise.all(calls).catch((thrown) => thrown);
    expect([error.code, error.metadata.get("retry-after")]).toEqual([Code.ResourceExhausted, "1"]);
    expect((await me(admin_key)).status).toBe(200);
    await expect.poll(async () => (await me(api_key)).status, { timeout: 5000, interval: 300 }).toBe(200);
  });

  test("guesses get a 429 whatever address they claim, which locks out no valid key", async () => {
    const guess = (index) =>
      fetch(`${limited.url}/v1/me`, {
        headers: { authorization: `Bearer guess-${index}`, "troved-client": `10.0.0.${index}` },
      });
    const answers = await Promise.all(Array.from({ length: 40 }, (_, index) => guess(index)));
    expect(new Set(answers.map(({ status }) => status))).toEqual(new Set([401, 429]));
    expect(answers.find(({ status }) => status === 429).headers.get("retry-after")).toBe("1");
    expect((await me(limited.credentials.admin_key)).status).toBe(200);
  });
});
