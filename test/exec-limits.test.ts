import { existsSync, readFileSync } from "node:fs";
import { totalmem } from "node:os";
import { describe, expect, test } from "vitest";
import { CROWD } from "../daemon/sandbox/cgroups/watch.js";
import { cgroupsOf } from "./leftovers.js";
import { descendantsOf, processes } from "./processes.js";
import { ownServer, SKIP_ROOT_TESTS, useServer } from "./server.js";

const PATIENT = { timeout: 20_000 };
const hog = (megabytes, seconds = 0) =>
  `python3 -c 'import time; x = b"x" * (${megabytes} << 20); print("held", flush=True); time.sleep(${seconds})'`;

/** The caps, in cores, of those of the server's cgroups that have one. */
const capsOf = (server) =>
  cgroupsOf(server)
    .flatMap((directory) => ["cpu.cfs_quota_us", "cpu.max"].map((file) => `${directory}/${file}`))
    .flatMap((file) => (existsSync(file) ? parseInt(readFileSync(file, "utf8")) / 100_000 : []))
    .filter((cores) => cores > 0);

test.skipIf(SKIP_ROOT_TESTS)("a crowd of processes is held to half the cores while it lasts", async () => {
  const server = await ownServer(["--exec-processes", `${2 * CROWD.processes}`]).start();
  const ns = server.namespace();
  const wait = (file) => `until [[ -e ${file} ]]; do sleep 0.1; done`;
  const crowd = ns.sh(
    `for i in $(seq ${CROWD.processes}); do sleep 600 & done; ${wait("thin")}; kill $(jobs -p); ${wait("end")}`,
  );
  await expect.poll(() => capsOf(server), PATIENT).toEqual([CROWD.cpus]);
  await ns.write("thin", "");
  await expect.poll(() => capsOf(server), PATIENT).toEqual([]);
  await ns.write("end", "");
  await crowd;
});

describe.skipIf(SKIP_ROOT_TESTS)("with cgroups, which need root,", () => {
  const server = useServer([
    "--exec-memory",
    "128M",
    "--exec-processes",
    "40",
    "--exec-tmp-bytes",
    "200M",
    "--exec-cpus",
    "0.5",
  ]);

  test.each([
    ["memory", "a hog", hog(500)],
    ["memory", "a hog whose shell goes on", `${hog(500)}; sleep 600`],
    ["memory", "a hog whose shell succeeds", `${hog(500)} | cat`],
    ["memory", "files in /tmp", "head -c 190M /dev/zero >/tmp/big"],
    ["processes", "a fork loop", "while :; do sleep 600 & done"],
    ["processes", "a fork bomb", "f() { f | f & }; f; sleep 600"],
    [
      "processes",
      "threads",
      "python3 -c 'import threading, time\nwhile True: threading.Thread(target=time.sleep, args=[600]).start()'",
    ],
  ])("the limit on %s ends %s, and the next command runs", async (limit, _what, script) => {
    const ns = server.namespace();
    expect(await ns.exec(`echo kept >f; echo before; ${script}`)).toMatchObject({
      exit_code: 137,
      killed_by: limit,
      stdout: "before\n",
    });
    expect(await ns.exec("cat f; exit 3")).toMatchObject({ exit_code: 3, killed_by: null, stdout: "kept\n" });
  });

  test("a command may use all that it is allowed, and a kill of its own is no limit's", async () => {
    const ns = server.namespace();
    expect(await ns.sh(hog(90))).toBe("held\n");
    await ns.sh("for i in {1..39}; do sleep 0.3 & done; wait");
    await ns.sh("head -c 300M /dev/zero >big; cat big big >/dev/null");
    expect(await ns.exec("kill -9 $$")).toMatchObject({ exit_code: 137, killed_by: null });
  });

  test("a namespace's commands together get four times one command's memory", async () => {
    const ns = server.namespace();
    const script = `${hog(100, 20)} & until [[ -e done ]]; do sleep 0.1; done`;
    const calls = Array.from({ length: 6 }, () => ns.exec(script));
    expect((await Promise.race(calls)).killed_by).toBe("memory");
    await ns.write("done", "");
    expect((await Promise.all(calls)).filter(({ killed_by }) => killed_by === null).length).toBeGreaterThan(
      1,
    );
  });

  test("each command has a CPU cgroup within its namespace's, with the cap, and is the first to go for memory", async () => {
    const [ns, other] = [server.namespace(), server.namespace()];
    const spin = "exec -a spinner-$0-$RANDOM sh -c 'until [ -e done ]; do :; done'";
    const calls = [ns, ns, other].map((one) => one.sh(spin.replace("$0", one.name)));
    const spinners = (one) =>
      descendantsOf(server.process.pid).filter(({ command }) => command.startsWith(`spinner-${one.name}`));
    await expect.poll(() => [spinners(ns).length, spinners(other).length], PATIENT).toEqual([2, 1]);
    const pids = [...spinners(ns), ...spinners(other)].map(({ pid }) => pid);
    const places = pids.map((pid) => {
      const lines = readFileSync(`/proc/${pid}/cgroup`, "utf8");
      return (
        /^\d+:[^:]*\bcpu\b[^:]*:.*\/(namespace-\d+)\/(cell-\d+)$/m.exec(lines) ??
        /^0::.*\/(namespace-\d+)\/(cell-\d+)$/m.exec(lines)
      ).slice(1);
    });
    expect([0, 1].map((level) => new Set(places.map((place) => place[level])).size)).toEqual([2, 3]);
    expect(capsOf(server)).toEqual(expect.arrayContaining([0.5, 0.5, 0.5]));
    expect(readFileSync(`/proc/${pids[0]}/oom_score_adj`, "utf8")).toBe("1000\n");
    await Promise.all([ns.write("done", ""), other.write("done", ""), ...calls]);
  });

  test("all sandboxes together leave the host a quarter of its memory and process ids", () => {
    const read = (file) => Number(readFileSync(file, "utf8"));
    const limit = (...names) =>
      cgroupsOf(server)
        .filter((directory) => !directory.includes("/namespace-"))
        .flatMap((directory) => names.map((name) => `${directory}/${name}`))
        .filter((file) => existsSync(file))
        .map(read)[0];
    expect(limit("memory.max", "memory.limit_in_bytes")).toBeLessThanOrEqual(0.75 * totalmem());
    expect(limit("pids.max")).toBeLessThanOrEqual(0.75 * read("/proc/sys/kernel/pid_max"));
  });

  test("a spinner that ignores SIGTERM under setsid ends with its command", async () => {
    const stubborn = `setsid bash -c "trap '' TERM HUP INT; while :; do :; done # stubborn-spinner" &`;
    const { status } = await server
      .namespace()
      .call("POST", "/v1/exec", { command: `${stubborn} wait; sleep 600`, timeout_ms: 500 });
    expect(status).toBe(408);
    await server.namespace().sh(`${stubborn} sleep 0.2`);
    expect(processes().filter(({ command }) => command.includes("stubborn-spinner"))).toEqual([]);
  });

  test("tenants are different users, so one that uses up a per-user limit takes nothing from another", async () => {
    const [ns, other] = [server.namespace(), server.namespace()];
    const take = (then) => `python3 -c 'import ctypes, os, resource, time
resource.setrlimit(resource.RLIMIT_NOFILE, [resource.getrlimit(resource.RLIMIT_NOFILE)[1]] * 2)
init, watchers, terminals = ctypes.CDLL(None).inotify_init, 0, 0
try:
    while terminals < 100: os.openpty(); terminals += 1
except OSError: pass
while init() >= 0: watchers += 1
print(terminals, watchers > 0); ${then}'`;
    const holding = ns.sh(take(`open("full", "w")\nwhile not os.path.exists("go"): time.sleep(0.05)`));
    await expect.poll(() => ns.sh("ls"), PATIENT).toBe("full\n");
    expect([await ns.sh(take("")), await other.sh(take(""))]).toEqual(["32 False\n", "32 True\n"]);
    await ns.write("go", "");
    await holding;
  });

  test("a daemon that is killed leaves no cgroup, and nor does one that is stopped", async () => {
    await server.namespace().sh("true");
    const [pid, before] = [server.pidOf("daemon"), cgroupsOf(server)];
    expect(before.length).toBeGreaterThan(0);
    process.kill(pid, "SIGKILL");
    await expect.poll(() => server.namespace().sh("echo back"), PATIENT).toBe("back\n");
    expect(before.filter((directory) => existsSync(directory))).toEqual([]);
    const after = cgroupsOf(server);
    await server.stop();
    expect(after.filter((directory) => existsSync(directory))).toEqual([]);
  });
});

describe("a command that fills", () => {
  const server = useServer(["--exec-tmp-bytes", "8M", "--quota-bytes", "8M"]);

  test.each(["/tmp", "~", "/workspace"])(
    "%s gets an error, and takes nothing from another",
    async (place) => {
      const { exit_code, stderr, killed_by } = await server.namespace().exec(`cat /dev/zero >${place}/fill`);
      expect([exit_code, stderr, killed_by]).toEqual([
        1,
        expect.stringMatching(/No space left|quota exceeded/),
        null,
      ]);
      await server.namespace().sh(`head -c 7M /dev/zero >${place}/fill`);
    },
  );
});
