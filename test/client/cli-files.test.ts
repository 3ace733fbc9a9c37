import { randomBytes } from "node:crypto";
import {
  existsSync,
  mkdirSync,
  readdirSync,
  readFileSync,
  symlinkSync,
  truncateSync,
  writeFileSync,
} from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { useServer } from "../server.js";
import { TROVE, User } from "./cli.js";

const server = useServer();

test("run passes input, exact output and the exit code on, and leaves a command its own options", async () => {
  const user = new User(server);
  const result = await user.run(["run", "cat; printf '\\377\\033[0m'; echo err >&2; exit 7"], {
    input: "in\n",
    encoding: "latin1",
  });
  expect(result).toMatchObject({ exitCode: 7, stdout: "in\n\xff\x1b[0m", stderr: "err\n" });
  expect(
    (
      await user.run(["run", "--no-stdin", "-e", "A=b=c", "--cwd", "/tmp", "cat; echo $A $PWD"], {
        input: "x",
      })
    ).stdout,
  ).toBe("b=c /tmp\n");
  expect((await user.run(["run", "head", "-n", "1", "-"], { input: "1\n2\n" })).stdout).toBe("1\n");
  expect(await user.ok("run", "--", "echo", "-n", "hi")).toBe("hi");
  expect(await user.json("run", "touch", "a", "-n", "elsewhere")).toMatchObject({
    changes: [{ path: "workspace/a" }],
  });
  expect(await server.namespace("elsewhere").read("a")).toBe("");
  expect(await user.run(["run", "--timeout", "0.2", "echo a; sleep 9"])).toMatchObject({
    exitCode: 1,
    stdout: "a\n",
    stderr: expect.stringMatching(/timed out.*--timeout/),
  });
  expect((await user.run(["run", "cat"], { input: Buffer.of(0xff) })).stderr).toMatch(/not UTF-8/);
});

test("run streams, and Ctrl-C or a closed pipe ends the command", async () => {
  const user = new User(server);
  const child = user.run(["run", "exec 9>lock; flock 9; echo held; sleep 600"]);
  await child.printed(/held/);
  child.kill("SIGINT");
  expect((await child).exitCode).toBe(130);
  const piped = await user.start("sh", [
    "-c",
    '"$@" run --no-stdin flock lock yes | head -1',
    "sh",
    process.execPath,
    TROVE,
  ]);
  expect(piped).toMatchObject({ stdout: "y\n", stderr: "" });
  expect(await user.ns.sh("flock lock echo free")).toBe("free\n");
});

test("a terminal gets colour from trove, and no control character from a tenant", async () => {
  const user = new User(server);
  await user.ns.sh("mkdir d; printf '\\033]0;x\\a\\302\\233' >$'\\033[2J\\n\\u202e'");
  const [listed, ran] = await Promise.all([user.inTerminal(["ls"]), user.inTerminal(["run", "cat *J*"])]);
  expect(listed.stdout).toBe("\x1b[34md/\x1b[39m\r\n\\x1b[2J\\n\\u202e\r\n");
  expect(ran.stdout).toBe("\\x1b]0;x\\x07\\x9b");
  expect((await user.inTerminal(["ls"], { NO_COLOR: "1" })).stdout).not.toContain("\x1b");
  expect(await user.ok("ls")).toBe("d/\n\\x1b[2J\\n\\u202e\n");
  expect(await user.ok("ls", "--json")).toContain('"\\u001b[2J\\n\\u202e"');
});

test("write, cat, ls and rm", async () => {
  const user = new User(server);
  expect(await user.ok("write", "workspace/d/a", "hi")).toBe("wrote workspace/d/a  (2B)\n");
  await user.run(["write", "d/b", "--stdin"], { input: "é\r\n" });
  await user.ns.sh("printf '\\377' >d/c");
  expect(await user.ok("cat", "/workspace/d/b")).toBe("é\r\n");
  expect(await user.run(["cat", "d/c"])).toMatchObject({
    exitCode: 1,
    stderr: expect.stringMatching(/is binary.*trove get/),
  });
  expect(await user.ok("ls", "-l", "d")).toMatch(/^ +2B {2}\d{4}-\d\d-\d\d \d\d:\d\d {2}a\n/);
  for (const paths of [["d/a", "d/b"], ["workspace/"]])
    expect((await user.run(["rm", ...paths], { input: "n\n" })).exitCode).toBe(1);
  expect(await user.run(["rm", "d/a", "none"], { input: "y\n" })).toMatchObject({
    exitCode: 0,
    stdout: "deleted workspace/d/a\n",
  });
  expect((await user.json("ls", "d")).entries.map(({ name }) => name)).toEqual(["b", "c"]);
});

test("put and get copy a tree, with a progress bar on a terminal, and replace nothing unasked", async () => {
  const user = new User(server);
  const [local, big] = [(...names) => join(user.home, ...names), randomBytes(3e6)];
  const deep = Array(22).fill("d").join("/");
  for (const directory of ["empty", deep]) mkdirSync(local("src", directory), { recursive: true });
  writeFileSync(local("src", deep, "it's #1 100%"), "deep");
  writeFileSync(local("src/big"), big);
  writeFileSync(local("src/run.sh"), "echo ran", { mode: 0o755 });
  symlinkSync("run.sh", local("src/link"));
  expect((await user.inTerminal(["put", "src", "in/"])).stdout).toMatch(
    /[█░]{24} .* of 2\.9MB.*uploaded workspace\/in\/src {2}\(3 files/s,
  );
  expect(await user.ns.sh("cd in/src; ./link; readlink link; ls -d empty")).toBe("ran\nrun.sh\nempty\n");
  expect(await user.json("put", "src/run.sh")).toMatchObject({ path: "workspace/run.sh" });

  expect(await user.run(["get", "in/src", "out"])).toMatchObject({ exitCode: 0, stderr: "" });
  expect(readFileSync(local("out/big")).equals(big)).toBe(true);
  expect([readFileSync(local("out", deep, "it's #1 100%"), "utf8"), readdirSync(local("out/empty"))]).toEqual(
    ["deep", []],
  );
  writeFileSync(local("run.sh"), "mine");
  expect(await user.run(["get", "run.sh"])).toMatchObject({
    exitCode: 1,
    stderr: expect.stringContaining("--force"),
  });
  expect(readFileSync(local("run.sh"), "utf8")).toBe("mine");
  await user.ok("get", "run.sh", "-f");
  expect([readFileSync(local("run.sh"), "utf8"), await user.ok("get", "run.sh", "--stdout")]).toEqual([
    "echo ran",
    "echo ran",
  ]);
});

test("a file that cannot be copied is named, and stops no other", async () => {
  const user = new User(server);
  for (const name of ["good", "huge"]) writeFileSync(join(user.home, name), "1");
  truncateSync(join(user.home, "huge"), 101 * 2 ** 20);
  expect(await user.run(["put", "."])).toMatchObject({
    exitCode: 1,
    stderr: expect.stringMatching(/huge is over the limit.*1 of 2 files/s),
  });
  await user.ns.sh("ln -s /etc/passwd out");
  expect(await user.run(["get", "workspace/", "copy"])).toMatchObject({
    exitCode: 1,
    stderr: expect.stringContaining("workspace/out"),
  });
  expect([readdirSync(join(user.home, "copy")), existsSync(join(user.home, "out"))]).toEqual([
    ["good"],
    false,
  ]);
});

test("dry run, diff, history, fork and undo", async () => {
  const user = new User(server);
  expect((await user.run(["undo"])).stderr).toMatch(/nothing to undo/);
  await user.ns.sh("seq 3 >a; touch b");
  expect((await user.run(["run", "rm a", "--dry-run"])).stderr).toBe(
    "dry run: 1 change, and nothing was kept\nD workspace/a\n",
  );
  await user.ns.sh("sed -i s/2/two/ a; rm b");
  expect(await user.ok("diff", "-p")).toBe(
    "M workspace/a\n@@ -1,3 +1,3 @@\n 1\n-2\n+two\n 3\nD workspace/b\n(empty)\n",
  );
  expect(await user.ok("history")).toMatch(/ckpt-\w+ .* sed -i s\/2\/two\/ a; rm b\n.* seq 3 >a; touch b\n$/);
  expect(await user.json("fork", "cli-fork")).toMatchObject({ name: "cli-fork", file_count: 1 });
  const { stdout, stderr } = await user.run(["undo"]);
  expect([stdout, await user.ns.read("a")]).toEqual([
    "undid: sed -i s/2/two/ a; rm b\nM workspace/a\nA workspace/b\n",
    "1\n2\n3\n",
  ]);
  await user.ok(.../trove (undo .*)/.exec(stderr)[1].split(" "));
  expect(await user.ns.read("a")).toBe("1\ntwo\n3\n");
  await user.ok("namespaces", "delete", "cli-fork", "-y");
  expect(await user.ok("namespaces", "list")).toSatisfy(
    (text) => text.includes(user.ns.name) && !text.includes("cli-fork"),
  );
});

test("snapshots", async () => {
  const user = new User(server);
  await user.ns.write("a", "1");
  const { snapshot_id } = await user.json("snapshot", "create", "--label", "first");
  await user.ok("snapshot", "download", snapshot_id, "a.tgz");
  await user.ok("snapshot", "delete", snapshot_id, "-y");
  const imported = await user.json("snapshot", "import", "a.tgz", "--label", "again");
  expect(await user.ok("snapshot", "list")).toMatch(new RegExp(`LABEL\n${imported.snapshot_id} .* again\n$`));
  await user.ns.write("a", "2");
  expect((await user.run(["snapshot", "restore", imported.snapshot_id])).exitCode).toBe(1);
  expect(await user.ok("snapshot", "restore", imported.snapshot_id, "-y")).toMatch(/restored 1 file /);
  expect(await user.ns.read("a")).toBe("1");
});
