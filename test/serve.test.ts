import { once } from "node:events";
import { chmodSync, readdirSync, readFileSync, statSync, writeFileSync } from "node:fs";
import { createServer } from "node:net";
import { join } from "node:path";
import { createInterface } from "node:readline";
import { execa } from "execa";
import { expect, onTestFinished, test } from "vitest";
import { descendantsOf, survivorsOf } from "./processes.js";
import { commandsUnder } from "./readme.js";
import { ownServer, PROJECT, TROVED } from "./server.js";

const POLL = { timeout: 20_000 };

const troved = (args, env = {}) => execa(process.execPath, [TROVED, ...args], { env, reject: false });

/** Starts a long-lived process, and resolves with it and its stdout once that matches `ready`. */
async function launch([file, ...args]: string[], ready: RegExp, env = {}) {
  const child = execa(file, args, { cwd: PROJECT, env, reject: false, detached: true });
  const stop = async () => {
    if (child.exitCode === null && child.signalCode === null) process.kill(-child.pid, "SIGTERM");
    await child;
  };
  onTestFinished(stop);
  let stdout = "";
  for await (const line of createInterface(child.stdout)) {
    if (ready.test((stdout += `${line}\n`))) return { stdout, stop };
  }
  throw new Error((await child).stderr);
}

async function listenAnywhere() {
  const listener = createServer().listen(0, "127.0.0.1");
  await once(listener, "listening");
  return { port: `${listener.address().port}`, close: () => listener.close() };
}

const pastedCurl = async (stdout, env = {}) =>
  JSON.parse((await execa("bash", ["-c", /^ *curl .*/m.exec(stdout)[0]], { env })).stdout);

test("the README's commands work, as do the lines that npm start prints, and the files outlive a restart", async () => {
  const { dataDir, home } = ownServer();
  const env = {
    TROVED_DATA_DIR: dataDir,
    TROVED_PORT: "0",
    HOME: home,
    npm_config_update_notifier: "false",
    npm_config_offline: "true",
  };
  const [start, session] = commandsUnder("Run it");
  const first = await launch(start.split(" "), /npx trove .*\n/, env);
  const typed = (script) => execa("bash", ["-ec", script], { cwd: PROJECT, env, input: "" });
  expect((await typed(session)).stdout).toMatch(/^7 notes.md\n.*^# Notes$/ms);
  expect(first.stdout).toMatch(/admin key +trove-sk-admin-\w+/);
  expect(await pastedCurl(first.stdout)).toMatchObject({
    exit_code: 0,
    stdout: expect.stringContaining("notes.md"),
  });
  expect((await typed(/npx trove .*/.exec(first.stdout)[0])).stdout).toContain("notes.md");
  await first.stop();

  const second = await launch(["npm", "start"], /curl .*\n/, env);
  expect(second.stdout).not.toContain("trove-sk-");
  const TROVE_API_KEY = /API key +(\S+)/.exec(first.stdout)[1];
  const reading = second.stdout.replace(/-d '.*'/, `-d '{"command": "cat notes.md"}'`);
  expect((await pastedCurl(reading, { TROVE_API_KEY })).stdout).toBe("hello from the sandbox\n");
});

test("the server runs as an ordinary user", async () => {
  const { home, dataDir } = ownServer();
  chmodSync(home, 0o777);
  // Root plays the user in a private mount namespace, where the devices, Node and the project are open to all.
  const asUser = `cd "$1"; mkdir -p open; mount -t tmpfs open open; mkdir open/project; touch open/node
    mknod -m 666 open/fuse c 10 229; mount --bind open/fuse /dev/fuse
    mknod -m 666 open/tun c 10 200; mount --bind open/tun /dev/net/tun
    mount --bind "$2" open/project; mount --bind "$3" open/node; shift 3
    exec setpriv --reuid 4242 --regid 4242 --clear-groups open/node open/project/bin/troved.js "$@"`;
  const command =
    process.getuid() === 0
      ? ["unshare", "--mount", "sh", "-ec", asUser, "sh", home, PROJECT, process.execPath]
      : [process.execPath, TROVED];
  const { stdout } = await launch([...command, "serve", "--data-dir", dataDir, "--port", "0"], /curl .*\n/);
  expect((await pastedCurl(stdout)).stdout).toMatch(/agent agent .* notes.md/);
  expect(statSync(join(dataDir, "storage")).uid).not.toBe(0);
  if (process.getuid() !== 0) return;
  const warnings = (await execa(command[0], [...command.slice(1), "doctor"])).stdout.match(
    /^warn.*sandbox.*/gm,
  );
  expect(warnings).toEqual([
    expect.stringContaining("limits on memory, processes, CPU share: no cgroup can be made"),
    expect.stringContaining("all share the kernel's per-user limits"),
  ]);
});

test("each role starts alone, in any order", async () => {
  const server = ownServer();
  const listeners = [await listenAnywhere(), await listenAnywhere()];
  const [port, rpcPort] = listeners.map((listener) => listener.close() && listener.port);
  const keys = join(server.home, "keys.json");
  const role = (...args) =>
    launch([process.execPath, TROVED, ...args], /is ready/, { TROVED_DATA_DIR: server.dataDir });
  server.url = `http://127.0.0.1:${port}`;
  const health = async () => (await fetch(`${server.url}/healthz`)).status;

  await role("gateway", "--port", port, "--daemon-url", `http://127.0.0.1:${rpcPort}`);
  await role("daemon", "--rpc-port", rpcPort, "--credentials-file", keys);
  expect(await health()).toBe(503);
  await role("storage-node");
  await expect.poll(health, POLL).toBe(200);
  const { api_key } = JSON.parse(readFileSync(keys, "utf8"));
  expect(await server.namespace("n", api_key).sh("echo hi | tee f")).toBe("hi\n");
});

test("SIGTERM lets a running command finish, and leaves no process or mount", async () => {
  const server = await ownServer().start();
  const ns = server.namespace();
  const running = ns.sh("touch up; sleep 1; echo done | tee f");
  await expect.poll(() => ns.read("up")).toBe("");
  const processes = descendantsOf(server.process.pid);
  expect(readFileSync("/proc/self/mounts", "utf8")).not.toContain("/sys/fs/fuse fuse");

  expect((await server.stop()).exitCode).toBe(0);
  expect(await running).toBe("done\n");
  await expect.poll(() => survivorsOf(processes)).toEqual([]);
  expect(server.logLines().filter(({ level }) => level !== "info")).toEqual([]);
  await server.start();
  expect(await ns.read("f")).toBe("done\n");
});

test("a role that is killed comes back by itself, and a killed supervisor takes all with it", async () => {
  const server = await ownServer().start();
  const ns = server.namespace();
  for (const role of ["storage-node", "daemon", "gateway"] as const) {
    await ns.sh(`echo ${role} >f`);
    const pid = server.pidOf(role);
    process.kill(pid, "SIGKILL");
    await expect.poll(() => server.pidOf(role), POLL).not.toBe(pid);
    await expect.poll(() => ns.sh("cat f"), POLL).toBe(`${role}\n`);
  }
  const processes = descendantsOf(server.process.pid);
  await server.stop("SIGKILL");
  await expect.poll(() => survivorsOf(processes), POLL).toEqual([]);
});

test("one request id runs through all roles' logs, and no secret is in them or in the data", async () => {
  const server = await ownServer().start();
  const ns = server.namespace();
  const body = JSON.stringify({
    command: "echo s3cret-command",
    stdin: "s3cret-stdin",
    env: { A: "s3cret-env" },
  });
  const id = (await ns.fetch("/v1/exec", { method: "POST", body })).headers.get("x-request-id");
  await server.namespace("n", "trove-sk-s3cret-wrong").fetch("/v1/me");
  await server.stop();

  const roles = server.logLines().flatMap((line) => (line.request_id === id ? [line.role] : []));
  expect(new Set(roles)).toEqual(new Set(["gateway", "daemon", "storage-node"]));
  expect(server.log).not.toMatch(/s3cret|trove-sk-/);
  expect(statSync(server.dataDir).mode & 0o777).toBe(0o700);
  for (const name of readdirSync(server.dataDir, { recursive: true })) {
    const file = join(server.dataDir, name);
    if (statSync(file).isFile()) expect(readFileSync(file).includes(server.credentials.api_key)).toBe(false);
  }
});

test("a second server on one directory is refused, and so is a store of an unknown format", async () => {
  const server = await ownServer().start();
  const again = () => troved(["serve", "--data-dir", server.dataDir, "--port", "0", "--log-level", "silent"]);
  expect(await again()).toMatchObject({ exitCode: 1, stderr: expect.stringContaining("another server") });
  expect(await server.namespace().sh("echo alive")).toBe("alive\n");
  await server.stop();

  writeFileSync(join(server.dataDir, "storage/FORMAT"), "2\n");
  const metadata = () => readFileSync(join(server.dataDir, "storage/metadata.mdb"));
  const before = metadata();
  expect(await again()).toMatchObject({ exitCode: 1, stderr: expect.stringContaining('has format "2"') });
  expect(metadata().equals(before)).toBe(true);
});

test("a wrong setting stops the start with a line that names it", async () => {
  const { dataDir } = ownServer();
  const taken = await listenAnywhere();
  onTestFinished(() => void taken.close());
  for (const [flags, env, named] of [
    [["--port", "http"], {}, "--port"],
    [["--port", taken.port], {}, `--port ${taken.port}`],
    [["--fuse-driver", "nfs"], {}, "--fuse-driver"],
    [[], { TROVED_QUOTA_BYTES: "lots" }, "TROVED_QUOTA_BYTES"],
    [["--data-dir", "/dev/null/x"], {}, "--data-dir"],
    [["--prot", "1"], {}, "--prot"],
    [[], { TROVED_QUOTA: "1G" }, "TROVED_QUOTA "],
    [["--rootfs", "/nowhere"], {}, "--rootfs"],
    [["--bucket-url", "ftp://x"], {}, "--bucket-url"],
    [["--port", "0", "--database-url", "postgres://127.0.0.1:1/x"], {}, "--database-url"],
    [["--port", "0", "--secret-key-file", "/dev/null"], {}, "--secret-key-file"],
  ]) {
    const { exitCode, stderr } = await troved(["serve", "--data-dir", dataDir, ...flags], env);
    expect([exitCode, stderr.split("\n")]).toEqual([1, [expect.stringContaining(named)]]);
  }
});

test("doctor passes on a machine that can serve, and names what is missing on one that cannot", async () => {
  expect(await troved(["doctor"])).toMatchObject({
    exitCode: 0,
    stdout: expect.stringContaining("ok    sandbox"),
  });
  const bare = await troved(["doctor"], { PATH: "/nowhere" });
  expect(bare).toMatchObject({ exitCode: 1, stdout: expect.stringMatching(/apt-get install -y bubblewrap/) });
});
