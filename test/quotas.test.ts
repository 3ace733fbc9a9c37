import { expect, test } from "vitest";
import { expectError } from "../gateway/testing.js";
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
