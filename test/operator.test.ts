import { once } from "node:events";
import {
  existsSync,
  mkdtempSync,
  readdirSync,
  readFileSync,
  renameSync,
  statSync,
  writeFileSync,
} from "node:fs";
import { join } from "node:path";
import { execa } from "execa";
import { describe, expect, onTestFinished, test } from "vitest";
import { expectError } from "../gateway/testing.js";
import { SKIP_ROOT_TESTS, TROVED, useServer } from "./server.js";

const PATIENT = { timeout: 20_000 };
const server = useServer();
const troved = (...args) =>
  execa(process.execPath, [TROVED, ...args, "--data-dir", server.dataDir], { reject: false });
const isMounted = (directory) => readFileSync("/proc/self/mounts", "utf8").includes(` ${directory} `);

describe.skipIf(SKIP_ROOT_TESTS)("troved mount, which needs root,", () => {
  async function mount(ns) {
    const directory = mkdtempSync(join(server.home, "mount, here-"));
    const child = troved("mount", ns.name, directory);
    onTestFinished(async () => void (child.kill() && (await child)));
    await once(child.stdout, "data");
    return {
      child,
      directory,
      at: (name) => join(directory, name),
      mounted: () => isMounted(directory.replace(" ", "\\040")),
    };
  }

  test("shows a namespace, in step with the API and with commands", async () => {
    const ns = server.namespace();
    const { child, directory, at, mounted } = await mount(ns);
    for (let round = 0; round < 10; round++) {
      writeFileSync(at("draft"), `host ${round}`);
      renameSync(at("draft"), at("f"));
      expect(await ns.sh("cat f; echo ' and shell' >>f; ls")).toBe(`host ${round}f\n`);
      expect(readFileSync(at("f"), "utf8")).toBe(`host ${round} and shell\n`);
      await ns.write("f", "api");
      expect(readFileSync(at("f"), "utf8")).toBe("api");
    }
    const { checkpoint_id } = await ns.exec("rm f; touch g");
    expect(readdirSync(directory)).toEqual(["g"]);
    await ns.ok("POST", `/v1/checkpoints/${checkpoint_id}/restore`);
    expect([readdirSync(directory), statSync(at("f")).uid]).toEqual([["f"], 0]);

    expect(mounted()).toBe(true);
    child.kill("SIGINT");
    expect([(await child).exitCode, mounted()]).toEqual([0, false]);
  });

  test.each([
    ["umount", ({ directory }) => execa("umount", [directory])],
    ["its own SIGKILL", ({ child }) => child.kill("SIGKILL")],
    ["the namespace's deletion", (_, ns) => ns.ok("DELETE", `/v1/namespaces/${ns.name}`)],
    ["the storage node's death", () => process.kill(server.pidOf("storage-node"), "SIGKILL")],
  ])("leaves no mount after %s", async (_what, end) => {
    const ns = server.namespace();
    const mounting = await mount(ns);
    await end(mounting, ns);
    await mounting.child;
    await expect.poll(mounting.mounted, PATIENT).toBe(false);
    await expect.poll(() => ns.sh("echo ok"), PATIENT).toBe("ok\n");
  });

  test("names what is wrong with its arguments", async () => {
    const empty = mkdtempSync(join(server.home, "empty-"));
    for (const [args, cause] of [
      [["n", "/nowhere"], /not a directory/],
      [["n", server.home], /holds the data directory/],
      [["a/b", empty], /namespace's name/],
      [["n", empty, "--workspace", "ws-0"], /--workspace must be one of: ws-/],
    ]) {
      expect(await troved("mount", ...args)).toMatchObject({
        exitCode: 1,
        stderr: expect.stringMatching(cause),
      });
    }
  });
});

// A reader that shares that file can make the server forget a commit.
test("fsck beside a running server leaves LMDB's lock file alone", async () => {
  const lock = join(server.dataDir, "storage/metadata.mdb-lock");
  renameSync(lock, `${lock}.aside`);
  onTestFinished(() => renameSync(`${lock}.aside`, lock));
  expect((await troved("fsck")).exitCode).toBe(0);
  expect(existsSync(lock)).toBe(false);
});

test("a damaged chunk gives EIO, a 500 and a log line, and fsck names the file", async () => {
  const ns = server.namespace("harmed");
  await ns.write("d/victim", "needle".repeat(1000));
  await ns.write("whole", "fine".repeat(2000));
  expect(await troved("fsck")).toMatchObject({ exitCode: 0, stdout: expect.stringMatching(/clean/) });

  const [chunk] = readdirSync(join(server.dataDir, "storage/chunks")).map((name) =>
    join(server.dataDir, "storage/chunks", name),
  );
  const bytes = readFileSync(chunk);
  bytes.write("NEEDLE", bytes.indexOf("needle"));
  writeFileSync(chunk, bytes);
  const result = await ns.exec("cat d/victim; wc -c <whole");
  expect(result).toMatchObject({ stdout: "8000\n", stderr: expect.stringMatching(/Input\/output error/) });
  await expectError(ns.fetch("/files/d/victim"), 500, "damaged");
  expect(server.logLines()).toContainEqual(expect.objectContaining({ msg: "damaged block", chunk }));

  await server.stop();
  const named = expect.stringMatching(/\/harmed: "d\/victim": its content is damaged/);
  expect(await troved("fsck")).toMatchObject({ exitCode: 1, stdout: named });
});
