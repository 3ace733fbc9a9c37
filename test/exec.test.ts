import { createHash } from "node:crypto";
import { describe, expect, test } from "vitest";
import cases from "./exec-cases.json";
import { useServer } from "./server.js";

const MiB = 1024 * 1024;
const server = useServer();

test.each(cases)("$name", async ({ command, exit_code, stdout, stdout_sha256 }) => {
  const answer = await server.namespace().exec(command);
  expect(answer.exit_code, answer.stderr).toBe(exit_code);
  if (stdout_sha256) expect(createHash("sha256").update(answer.stdout).digest("hex")).toBe(stdout_sha256);
  else expect(answer.stdout).toBe(stdout);
});

test.each([
  ["ls -la workspace/", /^total \d+\n.* \.\n.* \.\.\n$/],
  ["mkdir -p workspace/data; cd workspace/data && touch f && ls /workspace/data", /^f\n$/],
  ["touch a; mkdir b; rm -rf workspace/*; ls -A", /^$/],
  ["touch a; find workspace/ -type f", /^workspace\/a\n$/],
  ["du -sh workspace/", /^\S+\tworkspace\/\n$/],
  ["mkdir -p workspace && touch a && find .", /^\.\n\.\/a\n$/],
  ["echo hi >workspace/a; cat <workspace/a; cat a", /^hi\nhi\n$/],
])("as a namespace's first request: %s", async (command, stdout) => {
  const answer = await server.namespace().exec(command);
  expect(answer).toMatchObject({ exit_code: 0, stderr: "", stdout: expect.stringMatching(stdout) });
});

test("a top-level entry called workspace can be made after other commands, and stays reachable", async () => {
  const ns = server.namespace();
  await ns.sh("echo a >a");
  await ns.sh("mkdir workspace/workspace && echo own >workspace/workspace/f");
  expect(await ns.sh("cat workspace/a workspace/workspace/f")).toBe("a\nown\n");
  expect(await ns.sh("cat f", { cwd: "workspace/workspace" })).toBe("own\n");
  expect(await ns.sh("cat workspace/a")).toBe("a\n");
});

describe("the shell", () => {
  test("is new for each command", async () => {
    const ns = server.namespace();
    await ns.sh("export A=1; mkdir d; cd d; touch /tmp/t /dev/shm/t ~/t");
    expect(await ns.sh('echo "[$A] $PWD"; find /tmp /dev/shm ~ -type f')).toBe("[] /workspace\n");
  });

  test("reports errors and signals as bash -c does", async () => {
    const ns = server.namespace();
    const stderr = "bash: line 2: nope: command not found\n";
    expect(await ns.exec("true\nnope")).toMatchObject({ exit_code: 127, stderr });
    expect(await ns.exec("if")).toMatchObject({
      exit_code: 2,
      stderr: expect.stringContaining("syntax error"),
    });
    expect(await ns.exec("kill $$; echo alive")).toMatchObject({ exit_code: 143, stdout: "", stderr: "" });
    expect(await ns.exec("yes | head -1")).toMatchObject({ exit_code: 0, stdout: "y\n", stderr: "" });
    expect(await ns.sh("echo $0 $#")).toBe("bash 0\n");
  });

  test("takes a command of 1 MiB as it is", async () => {
    const [before, after] = ["cat <<'E'\n", "\nE"];
    const text = "é\u0001\\ $x'\"".padEnd(MiB - before.length - after.length - 1, "workspace/ ");
    expect((await server.namespace().sh(before + text + after)) === `${text}\n`).toBe(true);
  });

  test("has what common programs need in /etc", async () => {
    const command = `whoami; echo 'a b' | awk '{print $2}'; echo é | wc -m
      python3 -c 'import getpass, socket; print(getpass.getuser(), socket.gethostbyname("localhost"))'
      git init -q r && git -C r commit -q --allow-empty -m x && git -C r log --format=%an`;
    expect(await server.namespace().sh(command)).toBe("agent\nb\n2\nagent 127.0.0.1\nagent\n");
  });
});

describe("stdin", () => {
  test.each(["cat", "cat /dev/stdin", "sleep 0.1; cat /dev/fd/0"])("reaches %s", async (command) => {
    const ns = server.namespace();
    expect(await ns.sh(command, { stdin: "a\0é\n" })).toBe("a\0é\n");
    expect(await ns.sh(command)).toBe("");
  });

  test("may be 1 MiB, read or not", async () => {
    const ns = server.namespace();
    expect(await ns.sh("wc -c", { stdin: "x".repeat(MiB) })).toBe(`${MiB}\n`);
    expect(await ns.sh("echo unread", { stdin: "x".repeat(MiB) })).toBe("unread\n");
  });
});

describe("init.sh", () => {
  async function withInit(script: string) {
    const ns = server.namespace();
    // Leaves a sandbox waiting that started before the script was there.
    await ns.sh("true");
    await ns.write(".trove/init.sh", script);
    return ns;
  }

  test("is sourced in the command's shell, after env and before cwd", async () => {
    const ns = await withInit('mkdir -p a b; cd workspace/a; V="$E!"; f() { echo "$V ${PWD##*/}"; }');
    expect(await ns.sh("f", { env: { E: "e" } })).toBe("e! a\n");
    expect(await ns.sh("f", { cwd: "b" })).toBe("! b\n");
  });

  const SCRIPT = "V=é\nf() {\n  cat <<END\n$V $1\nEND\n}\n[[ $V ]] && return\nV=no\n";
  const CRLF = SCRIPT.replaceAll("\n", "\r\n");
  test.each([
    ["CRLF", Buffer.from(CRLF)],
    ["CR", Buffer.from(SCRIPT.replaceAll("\n", "\r"))],
    ["a byte-order mark", Buffer.from(`\ufeff${SCRIPT}`)],
    ["both", Buffer.from(`\ufeff${CRLF}`)],
    ["UTF-16", Buffer.from(`\ufeff${CRLF}`, "utf16le")],
    ["big-endian UTF-16", Buffer.from(`\ufeff${SCRIPT}`, "utf16le").swap16()],
  ])("works when saved with %s", async (_, body) => {
    const ns = server.namespace();
    await ns.fetch("/files/.trove/init.sh", { method: "PUT", body });
    expect(await ns.exec("f $(cat); set | grep -c ^__troved", { stdin: "in" })).toMatchObject({
      stdout: "é in\n0\n",
      stderr: "",
    });
  });

  test.each(["V\0=\0", "nope", "if then", "echo 'open", "set -e; nope"])(
    "%s does not stop the command",
    async (script) => {
      const answer = await (await withInit(script)).exec("echo ran");
      expect(answer).toMatchObject({
        exit_code: 0,
        stdout: "ran\n",
        stderr: expect.stringContaining("init.sh"),
      });
    },
  );

  test("ends the call with exit", async () => {
    expect(await (await withInit("exit 3")).exec("echo ran")).toMatchObject({ exit_code: 3, stdout: "" });
  });

  test("leaves stdin to the command", async () => {
    expect(await (await withInit("cat >/dev/null")).sh("cat", { stdin: "mine" })).toBe("mine");
  });
});

test("env is exported as it is, for one command", async () => {
  const ns = server.namespace();
  const value = " $(echo no) 'a'\n\\b=é ";
  expect(await ns.sh("printenv A EMPTY", { env: { A: value, EMPTY: "" } })).toBe(`${value}\n\n`);
  expect(await ns.sh("printenv A || echo unset")).toBe("unset\n");
});

test("cwd is taken from the root, and a missing one runs nothing", async () => {
  const ns = server.namespace();
  await ns.sh("mkdir -- '-a b'; touch './-a b/here'");
  for (const cwd of ["-a b", "workspace/-a b", "/workspace/-a b"])
    expect(await ns.sh("ls", { cwd })).toBe("here\n");
  const stderr = expect.stringContaining("gone: No such file or directory");
  expect(await ns.exec("echo ran", { cwd: "gone" })).toMatchObject({ exit_code: 1, stdout: "", stderr });
});

test("output past the cap keeps its head and tail, and the command runs on", async () => {
  const command = "echo first; yes €€€ | head -n 500000; echo last; echo whole >&2; exit 4";
  const answer = await server.namespace().exec(command);
  const flags = { stdout_truncated: true, stderr_truncated: false };
  expect({ ...answer, stdout: "" }).toMatchObject({ exit_code: 4, stderr: "whole\n", ...flags });
  expect(answer.stdout.replace(/[€\n]+/g, " ")).toBe("first last ");
  expect(MiB - Buffer.byteLength(answer.stdout)).toBeOneOf([0, 1, 2, 3, 4]);
});

test.each([
  ["command", { command: "echo \0" }],
  ["command", { command: "#".repeat(MiB + 1) }],
  ["stdin", { stdin: "é".repeat(MiB / 2 + 1) }],
  ["timeout_ms", { timeout_ms: 0 }],
  ["timeout_ms", { timeout_ms: 600_001 }],
  ["env", { env: { "A=B": "c" } }],
  ["env", { env: { A: "a\0B=b" } }],
  ["env", { env: { A: "x".repeat(MiB / 8) } }],
  ["cwd", { cwd: "a\0" }],
])("a bad %s is refused by name (%#)", async (field, fields) => {
  const answer = await server.namespace().call("POST", "/v1/exec", { command: "true", ...fields });
  expect(answer).toMatchObject({ status: 422, body: { detail: expect.stringContaining(field) } });
});
