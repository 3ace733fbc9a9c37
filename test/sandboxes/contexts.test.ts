import { randomBytes } from "node:crypto";
import { existsSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { beforeAll, describe, expect, test } from "vitest";
import { useServer } from "../server.js";
import { refusedWith, sandbox0, sh, textAt } from "./client.js";

const server = useServer();
let sandbox;
beforeAll(async () => void (sandbox = await sandbox0(server).sandboxes.claim("default")));

const background = async (command: string, options = {}) =>
  (await sandbox.cmd(command, { wait: false, ...options })).contextId;
const eventually = (id: string, fields) =>
  expect.poll(() => sandbox.getContext(id), { timeout: 10_000 }).toMatchObject(fields);

describe("contexts", () => {
  test.each([
    ["bash", "cd /tmp; x=41\ntwice() {\n  echo $((2 * $1))\n}", "twice $x", "if", "sleep 60"],
    ["python", "x = 41\ndef twice(n):\n\n    return 2 * n", "twice(x)", "1 / 0", "while True: pass"],
    [
      "node",
      "const x = 41\nfunction twice(n) {\n  return 2 * n\n}",
      "await twice(x)",
      "if (1) {",
      "for (;;);",
    ],
  ])("a %s REPL keeps its state through errors and interrupts", async (alias, setUp, ask, wrong, endless) => {
    const { contextId, outputRaw } = await sandbox.run(alias, setUp);
    expect(outputRaw).toBe("");
    expect((await sandbox.run(alias, ask)).outputRaw).toBe("82\n");
    const failed = await sandbox.contextExec(contextId, wrong);
    expect([failed.exitCode > 0, failed.outputRaw]).toEqual([true, expect.stringMatching(/error/i)]);

    const stuck = sandbox.contextExec(contextId, endless);
    const interrupter = setInterval(() => sandbox.contextSignal(contextId, "SIGINT"), 200);
    expect((await stuck.finally(() => clearInterval(interrupter))).exitCode).not.toBe(0);
    expect((await sandbox.run(alias, ask)).outputRaw).toBe("82\n");

    await sandbox.restartContext(contextId);
    expect((await sandbox.run(alias, ask)).outputRaw).not.toBe("82\n");
  });

  test("a background server outlives its call, and answers later commands", async () => {
    await sandbox.writeFile("site/index.html", "served");
    const id = await background("python3 -m http.server 8000 --bind 127.0.0.1", { cwd: "site" });
    expect(await sh(sandbox, "until curl -s localhost:8000; do sleep 0.05; done")).toBe("served");
    expect(await sandbox.listContexts()).toContainEqual(expect.objectContaining({ id, running: true }));
    await sandbox.deleteContext(id);
    expect((await sandbox.cmd("curl -s localhost:8000")).exitCode).toBe(7);
    await refusedWith(sandbox.getContext(id), 404, "context_not_found");
  });

  test("a process takes input and signals, and then refuses both", async () => {
    const id = await background("cat");
    await sandbox.contextInput(id, "héllo\n");
    await eventually(id, { stdout: "héllo\n", running: true });
    await refusedWith(sandbox.contextSignal(id, "SIGNOPE"), 400, "invalid_request");
    await sandbox.contextSignal(id, "TERM");
    await eventually(id, { running: false, exitCode: 143, state: "crashed" });
    await refusedWith(sandbox.contextInput(id, "x"), 410, "process_finished");
    await refusedWith(sandbox.contextSignal(id, "TERM"), 409, "process_not_running");
  });

  test("a WebSocket carries a terminal's output, input and size", async () => {
    const stream = await sandbox.cmdStream(`bash -c 'stty size; read x; stty size; exit $x'`, {
      ptyRows: 20,
      ptyCols: 70,
    });
    let output = "";
    for await (const { data } of stream.outputs()) {
      if (!(output += data).endsWith("20 70\r\n")) continue;
      stream.sendResize(30, 90);
      stream.sendInput("5\n");
    }
    expect(output).toBe("20 70\r\n5\r\n30 90\r\n");
    expect(await stream.wait()).toMatchObject({ exitCode: 5 });
  });

  test("output is kept to its last MiB, and a context's time limits end it", async () => {
    const output = await sh(sandbox, "yes | head -c 20000000 >/dev/stdout; echo end");
    expect([output.length, output.slice(-6)]).toEqual([2 ** 20, "y\nend\n"]);
    const ids = [await background("sleep 60", { ttlSec: 1 }), await background("cat", { idleTimeoutSec: 1 })];
    for (const id of ids) await eventually(id, { state: "killed" });
  });

  test("what cannot start is refused with the cause", async () => {
    await refusedWith(sandbox.cmd("no-such-program"), 400, "invalid_request", /no-such-program/);
    await refusedWith(sandbox.cmd("ls", { cwd: "/nowhere" }), 404, "directory_not_found");
    await refusedWith(sandbox.run("cobol", "x"), 400, "invalid_request", /bash, python, node/);
  });

  test("a command can be undone through the namespace's history", async () => {
    const ns = server.namespace(sandbox.id);
    await ns.write("kept", "before");
    await sh(sandbox, "rm kept");
    const { checkpoints } = await ns.ok("GET", "/v1/checkpoints");
    const { checkpoint_id } = checkpoints.find(({ command }) => command?.includes("rm kept"));
    await ns.ok("POST", `/v1/checkpoints/${checkpoint_id}/restore`);
    expect(await sh(sandbox, "cat kept")).toBe("before");
  });
});

describe("files", () => {
  test.each(["/tmp/a b/é.json", "/workspace/deep/er/file", "/home/agent/file"])("%s", async (path) => {
    const bytes = randomBytes(1_500_000);
    await sandbox.writeFile(path, bytes);
    expect(bytes.equals(await sandbox.readFile(path))).toBe(true);
    expect(await sh(sandbox, `wc -c <'${path}'`)).toBe("1500000\n");
    const info = { path, type: "file", size: bytes.length, mode: "0644" };
    expect(await sandbox.statFile(path)).toMatchObject(info);
    expect(await sandbox.listFiles(join(path, ".."))).toContainEqual(expect.objectContaining(info));
    await sandbox.moveFile(path, "moved");
    await refusedWith(sandbox.readFile(path), 404, "file_not_found");
    const route = `/api/v1/sandboxes/${sandbox.id}/files?path=moved`;
    const answer = await server.namespace().fetch(route, { headers: { accept: "application/json" } });
    expect((await answer.json()).data.content === bytes.toString("base64")).toBe(true);
  });

  test("no path and no link leads to the host", async () => {
    const [secret, planted] = [join(server.home, "secret"), join(server.home, "planted")];
    writeFileSync(secret, "the host's");
    await sh(sandbox, `ln -s ${secret} link; ln -s / root`);
    for (const path of [secret, `../../..${secret}`, "link", `root${secret}`, `/proc/1/root${secret}`])
      await expect(sandbox.readFile(path), path).rejects.toMatchObject({ message: /does not exist|may not/ });
    await sandbox.writeFile(planted, "the sandbox's");
    expect([existsSync(planted), await textAt(sandbox, planted)]).toEqual([false, "the sandbox's"]);
    expect(await sandbox.statFile("link")).toMatchObject({ type: "symlink", linkTarget: secret });
  });

  test("each mistake has its code", async () => {
    await sh(sandbox, "mkdir /tmp/d; touch /tmp/d/f; mkfifo /tmp/fifo; truncate -s 101M /tmp/big");
    await refusedWith(sandbox.mkdir("/tmp/d"), 409, "path_exists");
    await refusedWith(sandbox.mkdir("/tmp/no/d"), 404, "directory_not_found");
    await refusedWith(sandbox.listFiles("/tmp/d/f"), 409, "path_not_directory");
    for (const path of ["/tmp/d", "/tmp/fifo", "/dev/zero"])
      await refusedWith(sandbox.readFile(path), 409, "path_not_file");
    await refusedWith(sandbox.readFile("/tmp/big"), 413, "file_too_large");
    await refusedWith(sandbox.writeFile("/usr/bin/mine", "x"), 403, "permission_denied");
    await refusedWith(sandbox.deleteFile("/"), 403, "permission_denied");
    await refusedWith(sandbox.moveFile("/tmp/d/f", ""), 400, "invalid_paths");
    await refusedWith(sandbox.statFile("a\0b"), 400, "invalid_request");
  });
});
