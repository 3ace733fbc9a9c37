import { createHash } from "node:crypto";
import { describe, expect, test } from "vitest";
import execCases from "./exec-cases.json";
import { useServer } from "./server.js";

/** What fuse-native cannot do. docs/filesystem.md lists the same. */
const BEYOND_FUSE_NATIVE = [
  "names that are not UTF-8 stay distinct",
  "atime and mtime are separate",
  "times before 1970 and after 2038",
  "a lock holds across hard links",
  "holes are punched and found",
  "rename can exchange, or refuse to replace",
  "a file made without a name can get one",
  "a file that the API replaces stays whole for who has it open",
];

const python = (code) => `python3 - <<'END'\nimport os, mmap, socket, fcntl, stat\n${code}\nEND`;

/** Each is a name, a command, and what bash prints for it on ext4. */
const CASES = [
  [
    "executables run",
    "printf '#!/bin/sh\\necho hi' >s; chmod +x s; ./s; cp /bin/echo e; ./e there",
    "hi\nthere\n",
  ],
  ["modes are enforced", "echo a >f; chmod 400 f; echo b >f; chmod 0 f; cat f; stat -c %a f", "0\n"],
  ["a read-only file can be written by its creator", "umask 222; echo a >f; cat f; stat -c %a f", "a\n444\n"],
  ["a FIFO carries data", "mkfifo p; echo through >p & cat p; stat -c %F p", "through\nfifo\n"],
  [
    "a socket accepts connections",
    python(`s = socket.socket(socket.AF_UNIX); s.bind("s"); s.listen()
c = socket.socket(socket.AF_UNIX); c.connect("workspace/s"); c.send(b"ping")
print(s.accept()[0].recv(4).decode(), stat.S_ISSOCK(os.stat("s").st_mode))`),
    "ping True\n",
  ],
  ["symbolic links", "mkdir d; echo x >d/f; ln -s d l; ln -s no gone; cat l/f; readlink gone", "x\nno\n"],
  [
    "truncation leaves zeros",
    "printf abcdef >f; truncate -s 2 f; truncate -s 4 f; od -An -c f",
    "   a   b  \\0  \\0\n",
  ],
  [
    "a sparse file stores only its data",
    "truncate -s 1T f; echo x >>f; stat -c %s f; du -k f; tail -c 3 f | od -An -c",
    "1099511627778\n4\tf\n  \\0   x  \\n\n",
  ],
  [
    "a large file reads back after writes across blocks",
    `seq 500000 >/tmp/f; cp /tmp/f f
     for t in f /tmp/f; do printf edited | dd of=$t bs=1 seek=65533 conv=notrunc status=none; done; cmp f /tmp/f; echo $?`,
    "0\n",
  ],
  [
    "rename replaces files and empty directories only",
    "mkdir -p a b c/d; echo 1 >f; echo 2 >g; mv f g; cat g; mv -T a b; mv -T b c; mv c c/d; ls",
    "1\nb\nc\ng\n",
  ],
  ["directories count their links", "mkdir -p d/a d/b; touch d/f; mv d/a .; stat -c %h d a", "3\n2\n"],
  ["a name holds 255 bytes", "n=$(printf %0255d 0); touch $n; echo $?; touch ${n}0; echo $?", "0\n1\n"],
  [
    "a long listing is whole while its entries are renamed",
    python(`os.mkdir("d")
for i in range(1500): open(f"d/{i}", "w").close()
for entry in os.scandir("d"): os.rename(entry.path, entry.path + ".old")
print(sum(name.count(".old") == 1 for name in os.listdir("d")))`),
    "1500\n",
  ],
  [
    "byte-range locks exclude",
    python(`f = open("l", "w"); fcntl.lockf(f, fcntl.LOCK_EX, 10, 0)
if os.fork() == 0:
    g = open("workspace/l", "w"); fcntl.lockf(g, fcntl.LOCK_EX | fcntl.LOCK_NB, 10, 10)
    try: fcntl.lockf(g, fcntl.LOCK_EX | fcntl.LOCK_NB, 1, 9)
    except OSError: print("held")
else: os.wait()`),
    "held\n",
  ],
  ["a lock holds across hard links", "touch a; ln a b; flock a flock -n b true; echo $?", "1\n"],
  [
    "times before 1970 and after 2038",
    "touch -d @-1.5 a; touch -d 2200-01-01Z b; stat -c %y a b",
    "1969-12-31 23:59:58.500000000 +0000\n2200-01-01 00:00:00.000000000 +0000\n",
  ],
  [
    "a write clears set-user-id",
    "touch f g; chmod 6755 f g; echo x >>f; truncate -s 1 g; stat -c %a f g",
    "755\n755\n",
  ],
  [
    "extended attributes",
    "touch f; setfattr -n user.a -v 1 f; setfattr -n user.b f; setfattr -x user.b f; cp -a f g; getfattr -d g",
    '# file: g\nuser.a="1"\n\n',
  ],
  [
    "holes are punched and found",
    `head -c 1M /dev/urandom >f; fallocate -p -o 64K -l 128K f; fallocate -l 2M f; stat -c %s f
${python(`f = os.open("f", 0); print([os.lseek(f, *at) >> 10 for at in [(0, os.SEEK_HOLE), (70000, os.SEEK_DATA), (200000, os.SEEK_HOLE)]])`)}`,
    "2097152\n[64, 192, 1024]\n",
  ],
  [
    "rename can exchange, or refuse to replace",
    python(`import ctypes; rename = ctypes.CDLL(None).renameat2; os.mkdir("a"); open("b", "w")
print(rename(-100, b"a", -100, b"b", 1), rename(-100, b"a", -100, b"b", 2), os.path.isdir("b"))`),
    "-1 0 True\n",
  ],
  [
    "a file made without a name can get one",
    python(`f = os.open(".", os.O_TMPFILE | os.O_WRONLY); os.write(f, b"x"); print(os.listdir())
os.link(f"/proc/self/fd/{f}", "n", src_dir_fd=f); print(open("n").read())`),
    "[]\nx\n",
  ],
  ["a set-group-id directory passes that on", "mkdir d; chmod g+s d; mkdir d/e; stat -c %a d/e", "2755\n"],
];

describe.each(["kernel", "fuse-native"])("the %s driver", (driver) => {
  const server = useServer(["--fuse-driver", driver]);
  const check = (name, run) =>
    (driver === "fuse-native" && BEYOND_FUSE_NATIVE.includes(name) ? test.fails : test)(name, run);

  for (const [name, command, stdout] of CASES) {
    check(name, async () => expect(await server.namespace().exec(command)).toMatchObject({ stdout }));
  }

  // exec.test.ts runs these on the default driver.
  for (const { name, command, exit_code, stdout, stdout_sha256 } of driver === "kernel" ? [] : execCases) {
    check(name, async () => {
      const result = await server.namespace().exec(command);
      expect(result.exit_code).toBe(exit_code);
      if (stdout_sha256) expect(createHash("sha256").update(result.stdout).digest("hex")).toBe(stdout_sha256);
      else expect(result.stdout).toBe(stdout);
    });
  }

  test("the API and commands see each other's writes at once, 100 times over", async () => {
    const ns = server.namespace();
    for (let round = 100; round < 200; round++) {
      await ns.write("d/in", `api ${round}`);
      expect(await ns.sh(`cat d/in; printf 'sh ${round}' 1<>out; cat out >/dev/null`)).toBe(`api ${round}`);
      expect(await ns.read("out")).toBe(`sh ${round}`);
      await ns.write("out", `no ${round}`);
    }
  });

  test("names that the API adds and removes show in the next lookup and listing", async () => {
    const ns = server.namespace();
    const look = () => ns.sh("ls -R; cat d/f 2>/dev/null; stat -c %h .");
    for (let round = 0; round < 10; round++) {
      expect(await look()).toBe(".:\n2\n");
      await ns.write("d/f", "x");
      expect(await look()).toBe(".:\nd\n\n./d:\nf\nx3\n");
      await ns.ok("POST", "/delete", { path: round % 2 ? "d" : "" });
    }
  });

  check("a file that the API replaces stays whole for who has it open", async () => {
    const ns = server.namespace();
    await ns.write("f", "the old one\n");
    const running = ns.sh("exec 3<f; touch opened; until [ -e go ]; do sleep 0.01; done; cat f; cat <&3");
    await expect.poll(() => ns.read("opened")).toBe("");
    await ns.write("f", "new\n");
    await ns.write("go", "");
    expect(await running).toBe("new\nthe old one\n");
  });

  test("what a shared mapping wrote is there when the command ends", async () => {
    const ns = server.namespace();
    await ns.write("m", "a".repeat(300_000));
    await ns.sh(
      python(`f = open("m", "r+b"); m = mmap.mmap(f.fileno(), 0); m[:] = b"z" * len(m); os._exit(0)`),
    );
    expect(await ns.read("m")).toBe("z".repeat(300_000));
  });

  test("a command cannot lock later ones out of the root", async () => {
    const ns = server.namespace();
    await ns.sh("chmod 0 .");
    expect(await ns.sh("chmod 755 . && touch f && ls")).toBe("f\n");
  });

  describe("a user's own `workspace` entry", () => {
    test.each([
      ["a directory", "workspace/a", "cat workspace/workspace/a"],
      ["a file", "workspace", "cat workspace/workspace"],
    ])("is reachable as %s, and can be removed", async (_kind, path, command) => {
      const ns = server.namespace();
      await ns.sh("echo other >other");
      await ns.write(path, "mine");
      expect(await ns.sh(command)).toBe("mine");
      expect(await ns.sh("find .; cat other workspace/other")).toBe(".\n./other\nother\nother\n");
      expect(await ns.sh("find workspace -type f | sort")).toBe(`workspace/other\nworkspace/${path}\n`);
      expect(await ns.sh("rm -r workspace/*; ls -A . workspace")).toBe(".:\n\nworkspace:\n");
      expect(await ns.sh("touch f; ls workspace")).toBe("f\n");
    });

    test.each([
      "mkdir workspace/workspace && echo made >workspace/workspace/f",
      "cd workspace && mkdir -p workspace/d && echo made >workspace/f && ls | grep -x workspace",
    ])("can be made by `%s`", async (command) => {
      const ns = server.namespace();
      await ns.sh(command);
      expect(await ns.read("workspace/workspace/f")).toBe("made\n");
    });

    test("leaves both forms of every other path in step", async () => {
      const ns = server.namespace();
      await ns.write("workspace/a", "");
      const script = `mkdir d; ls workspace/d; echo 1 >d/f; cat workspace/d/f; mv workspace/d/f d/g; ls d workspace/d
        rm d/g; ls workspace/d; mv d workspace/e; ls -d e; touch l; flock l flock -n workspace/l true; echo $?`;
      const isLockShared = driver === "kernel" ? 1 : 0;
      expect(await ns.sh(script)).toBe(`1\nd:\ng\n\nworkspace/d:\ng\ne\n${isLockShared}\n`);
    });

    test("can appear while a command runs, which keeps its alias and sees later commands' work", async () => {
      const ns = server.namespace();
      const running = ns.sh(
        "cd workspace; touch up; until [ -e go ]; do sleep 0.01; done; cat workspace/a ../go",
      );
      await expect.poll(() => ns.read("up")).toBe("");
      await ns.write("workspace/a", "mine ");
      await ns.sh("echo done >t; mv t go");
      expect(await running).toBe("mine done\n");
    });
  });
});
