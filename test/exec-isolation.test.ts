import { chmodSync, readlinkSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { execaSync } from "execa";
import { expect, onTestFinished, test } from "vitest";
import { PROJECT, Server, useServer } from "./server.js";

const server = useServer([], { SERVER_ONLY: "server-only-value" });

test("a command sees neither another namespace nor the server's files", async () => {
  await server.namespace().write("theirs.txt", "private");
  const ns = server.namespace();
  await ns.write("ours.txt", "");
  const found = await ns.sh(
    "find / -path /usr -prune -o -path /proc -prune -o -name '*rs.txt' -printf '%f\\n'",
  );
  expect(new Set(found.trim().split("\n"))).toEqual(new Set(["ours.txt"]));
  const paths = `${server.dataDir} ${PROJECT}/package.json /etc/shadow /etc/ssl/private /root /run /sys`;
  expect((await ns.exec(`ls -d ${paths}`)).stdout).toBe("");
});

test("nothing of the server shows in a command's environment, descriptors or processes", async () => {
  const ns = server.namespace();
  const seen = await ns.sh("env; cat /proc/1/{cmdline,environ,mountinfo}; ls -l /proc/1/fd /proc/$$/fd");
  for (const secret of ["server-only-value", server.home, ".mdb"]) expect(seen).not.toContain(secret);
  expect(await ns.sh("ls /proc/$$/fd; cat /proc/[0-9]*/comm")).toBe("0\n1\n2\nsh\nbash\n");
});

test("a command has namespaces of its own and no privileges", async () => {
  const ns = server.namespace();
  for (const kind of ["user", "mnt", "pid", "ipc", "uts", "net", "cgroup"]) {
    expect(await ns.sh(`readlink -n /proc/self/ns/${kind}`)).not.toBe(readlinkSync(`/proc/self/ns/${kind}`));
  }
  expect(
    await ns.sh("id -u; id -g; awk '/^(CapEff|CapBnd|NoNewPrivs)/ {print $2 + 0}' /proc/self/status"),
  ).toBe("1000\n1000\n0\n0\n1\n");
});

test.runIf(execaSync("bwrap", ["--help"]).stdout.includes("--disable-userns"))(
  "a command cannot make a user namespace",
  async () => {
    expect((await server.namespace().exec("unshare --user true")).stderr).toContain("unshare failed");
  },
);

test("only the workspace and capped scratch space can be written", async () => {
  const ns = server.namespace();
  const writable =
    "for d in / /usr /etc /dev /home /var /tmp /dev/shm ~ .; do touch $d/x && echo $d; done; true";
  expect(await ns.sh(writable)).toBe("/tmp\n/dev/shm\n/home/agent\n.\n");
  expect(await ns.sh("df -BM --output=size /tmp /dev/shm ~ | tail -n +2 | xargs")).toBe("512M 64M 512M\n");
  expect((await ns.exec("echo more >>/dev/stdin", { stdin: "input" })).exit_code).toBe(1);
});

test("the log holds no key, command, input or output", async () => {
  const headers = { "x-request-id": "exec-log-check" };
  const body = JSON.stringify({ command: "cat # private-a", stdin: "private-b", env: { A: "private-c" } });
  await server.namespace().fetch("/v1/exec", { method: "POST", headers, body });
  const roles = () =>
    new Set(server.logLines().flatMap((l) => (l.request_id === "exec-log-check" ? l.role : [])));
  await expect.poll(roles).toEqual(new Set(["gateway", "daemon", "storage-node"]));
  expect(server.log).not.toMatch(/private-[abc]|trove-sk-/);
});

/** A server whose `bwrap` is `script`, in which $real is the installed one. */
function serverWithBubblewrap(script: string) {
  const other = new Server();
  onTestFinished(() => other.remove());
  const real = execaSync("sh", ["-c", "command -v bwrap"]).stdout;
  chmodSync(other.home, 0o755);
  writeFileSync(join(other.home, "bwrap"), `#!/bin/sh\nreal=${real}\n${script}`, { mode: 0o755 });
  other.env = { PATH: `${other.home}:${process.env.PATH}` };
  return other;
}

test("scratch space is capped and private with only the options of bubblewrap 0.6", async () => {
  const old = await serverWithBubblewrap(`
    [ "$1" != --help ] || exit 0
    for arg; do case $arg in --size|--disable-userns) echo "bwrap: Unknown option $arg" >&2; exit 1;; esac; done
    exec $real "$@"`).start();
  const ns = old.namespace();
  expect(await ns.sh("df -BM --output=size /tmp /dev/shm ~ | tail -n +2 | xargs")).toBe("512M 64M 512M\n");
  await ns.sh("touch /tmp/t; whoami >f");
  expect(await ns.sh("ls /tmp; cat workspace/f >/dev/stdout")).toBe("agent\n");
});

test("a host on which sandboxes fail is never ready, and its log says why", async () => {
  const broken = serverWithBubblewrap(`[ "$1" = --help ] || { echo "bwrap: no namespaces" >&2; exit 1; }`);
  const outcome = broken.start().catch(() => "never ready");
  const complaint = () => broken.logLines().find(({ msg }) => msg === "no command can run");
  await expect.poll(complaint, { timeout: 20_000 }).toMatchObject({ cause: "bwrap: no namespaces" });
  await broken.stop();
  expect(await outcome).toBe("never ready");
});
