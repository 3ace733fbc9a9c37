import { chmodSync, readlinkSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { execaSync } from "execa";
import { expect, test } from "vitest";
import { ownServer, PROJECT, SKIP_ROOT_TESTS, useServer } from "./server.js";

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

test("a command cannot make a user namespace", async () => {
  expect((await server.namespace().exec("unshare --user true")).stderr).toContain("unshare failed");
});

test("a command has a system call filter, and cannot read the host's boot line or keys", async () => {
  const ns = server.namespace();
  expect(await ns.sh("grep '^Seccomp:' /proc/self/status")).toBe("Seccomp:\t2\n");
  expect(await ns.sh("cat /proc/cmdline /proc/keys; cut -d: -f3 /proc/self/cgroup | sort -u")).toBe("/\n");
});

test("commands share no scratch space, System V memory, abstract socket or process", async () => {
  const ns = server.namespace();
  const listen = `python3 -c 'import socket, time; s = socket.socket(1); s.bind("\\0mine"); open("up", "w"); time.sleep(600)'`;
  const look =
    "ls /tmp /dev/shm ~ | grep -c mine; tail -n +2 /proc/sysvipc/shm | wc -l; grep -c @mine /proc/net/unix; grep -l python /proc/*/comm | wc -l";
  const holding = ns.sh(`touch {/tmp,/dev/shm,~}/mine; ipcmk -M 1 >/dev/null; ${listen} &
    until [[ -e go ]]; do sleep 0.05; done; ${look}`);
  await expect.poll(() => ns.sh("ls"), { timeout: 20_000 }).toBe("up\n");
  for (const neighbour of [ns, server.namespace()]) expect(await neighbour.sh(look)).toBe("0\n0\n0\n0\n");
  await ns.write("go", "");
  expect(await holding).toBe("3\n1\n1\n1\n");
  for (let round = 0; round < 3; round++) expect(await ns.sh(look)).toBe("0\n0\n0\n0\n");
});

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

/** A server whose `tool` is `script`, in which $real is the installed one. */
function serverWith(tool: string, script: string) {
  const other = ownServer();
  const real = execaSync("sh", ["-c", `PATH=$PATH:/usr/sbin command -v ${tool}`]).stdout;
  chmodSync(other.home, 0o755);
  writeFileSync(join(other.home, tool), `#!/bin/sh\nreal=${real}\n${script}`, { mode: 0o755 });
  other.env = { PATH: `${other.home}:${process.env.PATH}` };
  return other;
}

test.each(["nft", "slirp4netns", "ip"])(
  "where %s fails, commands have no network, and the log says why",
  async (tool) => {
    const lame = await serverWith(tool, "echo 'out of order' >&2; exit 1").start();
    expect(await lame.namespace().sh("tail -n +2 /proc/net/route")).toBe("");
    await expect.poll(() => lame.log).toMatch(/network access, so commands have none: .*out of order/);
  },
);

test.skipIf(SKIP_ROOT_TESTS)("where a firewall fails later, the command is refused", async () => {
  const lame = await serverWith("nft", '[ ! -e "$0.broken" ] && exec $real "$@"').start();
  writeFileSync(join(lame.home, "nft.broken"), "");
  // The first few take cells whose firewalls were made in time.
  const status = async () => (await lame.namespace().call("POST", "/v1/exec", { command: "true" })).status;
  await expect.poll(status, { timeout: 20_000 }).toBe(500);
});

test("scratch space is capped and private with only the options of bubblewrap 0.6", async () => {
  const old = await serverWith(
    "bwrap",
    `
    [ "$1" != --help ] || exit 0
    for arg; do case $arg in --size|--disable-userns) echo "bwrap: Unknown option $arg" >&2; exit 1;; esac; done
    exec $real "$@"`,
  ).start();
  const ns = old.namespace();
  expect(await ns.sh("df -BM --output=size /tmp /dev/shm ~ | tail -n +2 | xargs")).toBe("512M 64M 512M\n");
  expect((await ns.exec("unshare --user true")).stderr).toContain("unshare failed");
  await ns.sh("touch /tmp/t; whoami >f");
  expect(await ns.sh("ls /tmp; cat workspace/f >/dev/stdout")).toBe("agent\n");
});

test("a host on which sandboxes fail is never ready, and its log says why", async () => {
  const broken = serverWith("bwrap", `[ "$1" = --help ] || { echo "bwrap: no namespaces" >&2; exit 1; }`);
  const outcome = broken.start().catch(() => "never ready");
  const complaint = () => broken.logLines().find(({ msg }) => msg === "no command can run");
  await expect.poll(complaint, { timeout: 20_000 }).toMatchObject({ cause: "bwrap: no namespaces" });
  await broken.stop();
  expect(await outcome).toBe("never ready");
});
