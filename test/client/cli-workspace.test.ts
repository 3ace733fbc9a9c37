import { mkdirSync, readFileSync, statSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { expect, test } from "vitest";
import { ALLOW_LOOPBACK, Receiver, signedAt } from "../receiver.js";
import { useServer } from "../server.js";
import { TROVE, User } from "./cli.js";

const server = useServer(ALLOW_LOOPBACK);
const login = (user, args, options = {}) => user.run(["login", "--base-url", server.url, ...args], options);

function withConfig(user, content) {
  mkdirSync(dirname(user.configFile), { recursive: true });
  writeFileSync(user.configFile, content);
}

test("login saves Trove's config file and keeps the rest of it; the environment and -n come first", async () => {
  const [user, { api_key, workspace_id }] = [new User(server, null), server.credentials];
  expect((await user.run(["ls"])).exitCode).toBe(3);
  const other = { api_key: "k", workspace_id: "ws-1", base_url: "http://127.0.0.1:2", extra: 1 };
  withConfig(user, Buffer.from(`\ufeff${JSON.stringify({ theirs: true, profiles: { other } })}`, "utf16le"));
  const saved = await login(user, ["--namespace", "saved"], { input: `\ufeff ${api_key}\r\nmore\n` });
  expect(saved.stdout).toSatisfy(
    (text) => text.includes("saved profile 'default'") && !text.includes(api_key),
  );
  expect(user.config).toEqual({
    theirs: true,
    profiles: { other, default: { api_key, workspace_id, base_url: server.url, namespace: "saved" } },
  });
  expect(statSync(user.configFile).mode & 0o777).toBe(0o600);

  const whoami = async (args, env) =>
    JSON.parse((await user.run([...args, "whoami", "--json"], { env })).stdout);
  const env = {
    TROVE_API_KEY: `${server.credentials.admin_key}\n`,
    TROVE_WORKSPACE_ID: workspace_id,
    TROVE_BASE_URL: server.url,
    TROVE_NAMESPACE: "env",
  };
  expect(await whoami([], env)).toMatchObject({ profile: "env", scope: "admin", default_namespace: "env" });
  expect(await whoami(["--profile", "default"], env)).toMatchObject({ scope: "workspace" });
  expect(await whoami([], { TROVE_API_KEY: "alone", TROVE_BASE_URL: other.base_url })).toMatchObject({
    default_namespace: "saved",
  });
  expect(await user.ok("doctor")).toSatisfy(
    (text) => !text.includes("FAIL") && text.includes("can run commands"),
  );
  expect(await user.ok("--profile", "other", "doctor")).toMatch(
    /FAIL {2}server: cannot reach http:\/\/127.0.0.1:2 /,
  );
  await user.ok("logout");
  expect(user.config.profiles).toEqual({ other });
});

test("each failure has Trove's exit code, and one line that names its cause", async () => {
  const user = new User(server);
  const cases = [
    [["cat", "none"], {}, 1, /workspace\/none|none/],
    [["ls"], { TROVE_NAMESPACE: "" }, 1, /no namespace is set/],
    [["login", "--base-url", server.url, "--api-key", "wrong"], {}, 1, /refused the key/],
    [["ls"], { TROVE_API_KEY: "wrong" }, 2, /key/],
    [["keys", "list"], {}, 2, /admin key/],
    [["tail", "--since", "lately"], {}, 2, /1h30m/],
    [["--profile", "none", "ls"], {}, 3, /no profile 'none'/],
    [
      ["run", "ls"],
      { TROVE_BASE_URL: "http://127.0.0.1:2" },
      4,
      /^trove: cannot reach http:\/\/127.0.0.1:2 \(ECONNREFUSED\)/,
    ],
    [["tail"], { TROVE_BASE_URL: "http://127.0.0.1:2" }, 4, /127.0.0.1:2/],
  ];
  for (const [args, env, exitCode, cause] of cases) {
    const result = await user.run(args, { env });
    expect([result.exitCode, result.stdout, result.stderr.split("\n")], `${args}`).toEqual([
      exitCode,
      "",
      [expect.stringMatching(cause), ""],
    ]);
  }
  withConfig(user, '{\n"profiles": {"a": "trove-sk-secret",}}');
  expect((await login(user, ["--api-key", server.credentials.api_key])).stderr).toMatch(
    /config.json is not a valid JSON object at line 2; it was left/,
  );
});

test("in a terminal, login opens the browser and waits for approval, or asks for a key without showing it", async () => {
  const [user, admin] = [new User(server, null), new User(server, server.credentials.admin_key)];
  const browser = join(user.home, "browser");
  writeFileSync(browser, '#!/bin/sh\necho "$1" >opened', { mode: 0o755 });
  const waiting = user.inTerminal(["login", "--base-url", server.url], { BROWSER: browser });
  const [url, code] = await waiting.printed(/http\S+code=([\w-]{9})/);
  await admin.ok("keys", "approve", code, "--namespace", "locked");
  expect((await waiting).exitCode).toBe(0);
  expect([readFileSync(join(user.home, "opened"), "utf8"), user.config.profiles.default.namespace]).toEqual([
    `${url}\n`,
    "locked",
  ]);

  const asking = user.inTerminal(["login", "--base-url", server.url, "--no-browser", "--save-as", "typed"]);
  await asking.printed(/API key: /);
  await new Promise((resolve) => setTimeout(resolve, 200));
  asking.stdin.write(`${server.credentials.api_key}\r`);
  expect((await asking).stdout).not.toContain(server.credentials.api_key);
  expect(user.config.profiles.typed.api_key).toBe(server.credentials.api_key);
});

test("a server's credentials replace no profile, and let one profile use files and manage keys", async () => {
  const user = new User(server, null);
  withConfig(user, JSON.stringify({ profiles: { default: { mine: true } } }));
  for (let time = 0; time < 2; time++)
    expect(
      await user.ok("login", "--credentials-file", join(server.home, "credentials.json"), "-n", "first"),
    ).toContain("--profile local run");
  expect(user.config.profiles).toEqual({
    default: { mine: true },
    local: expect.anything(),
    "local-admin": expect.anything(),
  });
  expect(await user.ok("--profile", "local", "run", "echo hi")).toBe("hi\n");
  const key = await user.json(
    "--profile",
    "local",
    "keys",
    "create",
    "acme",
    "--namespace",
    "acme",
    "--read-only",
    "--expires",
    "1h",
  );
  expect(key).toMatchObject({ namespace: "acme", read_only: true, expires_at: expect.any(String) });
  expect(await user.ok("--profile", "local", "keys", "list")).toMatch(/acme +workspace, read-only +acme/);
  await user.ok("--profile", "local", "keys", "revoke", key.key_id, "-y");
  expect((await server.namespace("acme", key.api_key).call("GET", "/v1/files")).status).toBe(401);
});

test("tail starts in the past and goes on across a restart with no gap or repeat", async () => {
  const user = new User(server);
  await user.ns.write("0", "");
  const filter = ["-n", user.ns.name, "-t", "file.written"];
  const tail = user.run(["tail", ...filter, "--since", "1h30m", "--json", "--interval", "0.2"]);
  await tail.printed(/workspace\/0/);
  process.kill(server.pidOf("gateway"), "SIGKILL");
  await tail.printed(/reconnecting/);
  await expect.poll(() => user.ns.write("1", ""), { timeout: 20_000 }).toBeTruthy();
  await user.ns.sh("echo $'\\e[2Jfirst'; touch 2 # \x1b[2J");
  await tail.printed(/workspace\/2/);
  tail.kill("SIGINT");
  const { exitCode, stdout } = await tail;
  expect([
    exitCode,
    stdout
      .trim()
      .split("\n")
      .map((line) => JSON.parse(line).data.path),
  ]).toEqual([130, ["workspace/0", "workspace/1", "workspace/2"]]);

  const page = await user.run(["events", "list", "-n", user.ns.name, "--limit", "1", "-v"]);
  expect(page.stdout).toMatch(
    /^\d\d:\d\d:\d\d {2}exec.completed +ns-\S+ echo .* # \\x1b\[2J {2}exit=0\n +\\x1b\[2Jfirst\n$/,
  );
  const cursor = /--cursor (\S+)/.exec(page.stderr)[1];
  expect(await user.ok("events", "list", "-n", user.ns.name, "--limit", "1", "--cursor", cursor)).toMatch(
    /workspace\/2 {2}\(0B\)\n$/,
  );
});

test("webhooks are made, tested, replayed and forwarded", async () => {
  const [user, receiver] = [new User(server, server.credentials.admin_key), await new Receiver().start()];
  const { webhook_id: id } = await user.json(
    "webhooks",
    "create",
    receiver.url,
    "--events",
    "file.written, file.deleted",
    "--namespace",
    user.ns.name,
  );
  expect(await user.ok("webhooks", "test", id)).toMatch(/delivered {2}status=204/);
  await user.ns.write("a", "");
  expect(await user.ok("webhooks", "replay", id, "--since", "5m")).toBe("queued 1 event\n");
  await receiver.events(3);
  expect(await user.ok("webhooks", "deliveries", id, "--state", "delivered")).toMatch(
    /file.written .* delivered +1 +204/,
  );
  expect(await user.ok("webhooks", "list")).toMatch(/file.written,file.deleted .* ok 204/);
  await user.ok("webhooks", "delete", id, "-y");

  expect(
    (await user.run(["webhooks", "listen", "--secret", "s", "--forward-to", "http://localhost.invalid/"]))
      .stderr,
  ).toMatch(/must be .* on localhost/);
  const listening = user.run(["webhooks", "listen", "--forward-to", receiver.url], {
    env: { TROVE_WEBHOOK_SECRET: "s" },
  });
  await listening.printed(/forwarding/);
  await user.ns.write("b", "");
  await listening.printed(/file.written +evt-\w+ +204/);
  expect(signedAt(receiver.requests.at(-1), "s")).toBeGreaterThan(0);
});

test("bash completes commands and options", async () => {
  const script = `trove() { "$NODE" "$TROVE" "$@"; }; source <(trove completion bash)
    try() { COMP_WORDS=(trove "$@"); COMP_CWORD=$#; _trove; echo "\${COMPREPLY[*]}"; }
    try sn; try --profile run snapshot re; try run --dr; try completion ''`;
  const { stdout } = await new User(server).start("bash", ["-c", script], {
    env: { NODE: process.execPath, TROVE },
  });
  expect(stdout).toBe("snapshot\nrestore\n--dry-run\nbash zsh fish\n");
});
