import { expect, test, vi } from "vitest";
import { expectError } from "../gateway/testing.js";
import { descendantsOf, statOf } from "./processes.js";
import { useServer } from "./server.js";

const MiB = 2 ** 20;
const server = useServer(["--quota-bytes", "4M", "--quota-inodes", "20"]);
const put = (ns, path, bytes) => ns.fetch(`/files/${path}`, { method: "PUT", body: Buffer.alloc(bytes, 1) });

test("df shows the quota and its use", async () => {
  const ns = server.namespace();
  const output = await ns.sh(
    "head -c 1M /dev/zero >f; truncate -s 1G hole; df -k --output=size,used,avail,itotal,iused .",
  );
  expect(output.split("\n")[1].trim().split(/\s+/)).toEqual(["4096", "1024", "3072", "20", "3"]);
});

test("bytes past the quota are refused in the shell and over REST, until room is made", async () => {
  const ns = server.namespace();
  const filled = await ns.exec(
    "head -c 5M /dev/zero >big; fallocate -l 1M more; ln -s target link; stat -c %s big",
  );
  expect([filled.stdout, filled.stderr.match(/quota exceeded/g)?.length]).toEqual([`${4 * MiB}\n`, 3]);
  await expectError(put(ns, "d/f", 1), 507, "out_of_space", /quota of 4194304 bytes/);
  await expectError(put(ns, "big", 4 * MiB + 1), 507, "out_of_space", /quota/);
  expect(await ns.sh("ls; printf x 1<>big")).toBe("big\nmore\n");
  expect((await put(ns, "big", 4 * MiB)).status).toBe(200);
  expect((await put(server.namespace(), "other", MiB)).status).toBe(200);

  await ns.sh("cat big >/dev/null");
  await ns.ok("POST", "/delete", { path: "big" });
  expect((await put(ns, "new", 4 * MiB)).status).toBe(200);
  await ns.sh("for i in 1 2 3 4 5; do rm new; head -c 4M /dev/zero >new || exit; done");
});

test("inodes past the quota are refused, and hard links count", async () => {
  const ns = server.namespace();
  const { stdout, stderr } = await ns.exec(
    "touch {1..15}; for i in {1..9}; do ln 1 link$i; done; mkdir d; ls | wc -l",
  );
  expect([stdout, stderr]).toEqual([
    "19\n",
    expect.stringMatching(/'d': Disk quota exceeded|‘d’: Disk quota exceeded/),
  ]);
  await expectError(put(ns, "one-more", 0), 507, "out_of_space", /quota of 20 inodes/);
  await ns.sh("rm link1");
  await expectError(put(ns, "d/f", 0), 507, "out_of_space");
  expect((await put(ns, "f", 0)).status).toBe(200);
});

test("a file that is unlinked but open counts until it is closed", async () => {
  const script = "head -c 4M /dev/zero >f; exec 3<f; rm f; echo x >g; echo $?; exec 3<&-; echo x >g; echo $?";
  expect(await server.namespace().sh(script)).toBe("1\n0\n");
});

// Of every 24 requests that find a release queued before them, the kernel lets 8 go first.
test.for([
  ["a write", "os.write(other, b'xyz')", "3"],
  [
    "an attribute",
    "os.setxattr(other, f'user.{turn}', b'xyz') or os.getxattr(other, f'user.{turn}')",
    "b'xyz'",
  ],
  ["df", "os.fstatvfs(other).f_bavail", "1023"],
])(
  "%s finds the room of a file that was just closed, though it overtakes the release",
  async ([, use, printed]) => {
    const rounds = 24;
    const running = server.namespace().sh(`exec python3 -c "import contextlib, os, signal
other = os.open('other', os.O_CREAT | os.O_WRONLY)
for turn in range(${rounds}):
    os.write(other, b'x')
    full = os.open('full', os.O_CREAT | os.O_WRONLY)
    for size in [2 ** n for n in range(21, -1, -1)]:
        with contextlib.suppress(OSError): os.write(full, bytes(size))
    os.unlink('full')
    assert os.fstatvfs(other).f_bavail == 0
    os.kill(os.getpid(), signal.SIGSTOP)
    os.close(full)
    print(${use})"`);
    const until = (check) => vi.waitUntil(check, { interval: 2, timeout: 20_000 });
    const { pid } = await until(() =>
      descendantsOf(server.process.pid).find(({ command }) => command.startsWith("python3\0")),
    );
    const storageNode = server.pidOf("storage-node");
    const stateOf = (id) => statOf(id)[0];
    const queueBoth = async () => {
      await until(() => stateOf(pid) === "T");
      process.kill(storageNode, "SIGSTOP");
      try {
        await until(() => stateOf(storageNode) === "T");
        process.kill(pid, "SIGCONT");
        await until(() => "SD".includes(stateOf(pid)));
      } finally {
        process.kill(storageNode, "SIGCONT");
      }
    };
    const pace = async () => {
      for (let round = 0; round < rounds; round++) await queueBoth();
    };
    const [output] = await Promise.all([running, pace()]);
    expect(output).toBe(`${printed}\n`.repeat(rounds));
  },
);
