import { execa } from "execa";
import { expect, test } from "vitest";
import { CHECKED, DENIED, HIDDEN } from "../daemon/sandbox/seccomp.js";
import { useServer } from "./server.js";

const server = useServer();
const COLUMN = process.arch === "x64" ? 0 : 1;
const here = (table) =>
  Object.entries(table).flatMap(([name, numbers]) => (COLUMN in numbers ? [[name, numbers[COLUMN]]] : []));

/** The error of each system call in a sandbox, or "ok". A call is its number and its first argument. */
async function outcomes(calls: [number, number?][]) {
  const program = `import ctypes, errno, json, sys
libc = ctypes.CDLL(None, use_errno=True)
for call in json.loads(sys.argv[1]):
    failed = libc.syscall(*map(ctypes.c_long, (call + [0] * 6)[:7])) < 0
    print(errno.errorcode[ctypes.get_errno()] if failed else "ok")`;
  return (await server.namespace().sh(`python3 - '${JSON.stringify(calls)}'`, { stdin: program }))
    .trim()
    .split("\n");
}

test("the numbers in the filter are the kernel's", async () => {
  const { stdout } = await execa("gcc", ["-dM", "-E", "-"], { input: "#include <sys/syscall.h>" });
  const defined = new Map(
    [...stdout.matchAll(/define __NR_(\w+) (\d+)/g)].map(([, name, number]) => [name, Number(number)]),
  );
  const known = here({ ...DENIED, ...HIDDEN, ...CHECKED }).filter(([name]) => defined.has(name));
  expect(known.length).toBeGreaterThan(50);
  expect(known).toEqual(known.map(([name]) => [name, defined.get(name)]));
});

test("every denied call fails with EPERM, whatever else it would have done", async () => {
  const denied = here(DENIED);
  expect(denied.map(([name]) => name)).toEqual(
    expect.arrayContaining(["bpf", "keyctl", "unshare", "io_uring_setup"]),
  );
  expect(await outcomes(denied.map(([, number]) => [number]))).toEqual(denied.map(() => "EPERM"));
});

test("hidden calls, calls newer than the filter and those of x32 seem not to exist", async () => {
  const numbers = [...here(HIDDEN).map(([, number]) => number), 457, 461, 468, 0x40000027];
  expect(await outcomes(numbers.map((number) => [number]))).toEqual(numbers.map(() => "ENOSYS"));
});

test("clone makes no namespace, and socket and personality take only harmless arguments", async () => {
  const { clone, personality, socket } = Object.fromEntries(here(CHECKED));
  // With CLONE_SIGHAND and no CLONE_VM, a clone that passes the filter is EINVAL and makes no process.
  const flags = [0, 0x10000000, 0x20000, 0x40000000].map((flag) => [clone, flag | 0x800]);
  expect(await outcomes(flags)).toEqual(["EINVAL", "EPERM", "EPERM", "EPERM"]);
  const rest = [
    [personality, 0x40000],
    [socket, 38],
    [socket, 40],
    [socket, 2 ** 32 + 38],
    [personality, 0],
    [socket, 1],
  ];
  expect(await outcomes(rest)).toEqual([
    "EPERM",
    "EPERM",
    "EPERM",
    "EPERM",
    "ok",
    expect.not.stringMatching("EPERM"),
  ]);
});

test.runIf(process.arch === "x64")("the i386 door to the kernel is shut", async () => {
  const source = `int main() { long r; __asm__ volatile("int $0x80" : "=a"(r) : "a"(20)); return r == -38 ? 0 : 1; }`;
  const { exit_code } = await server.namespace().exec("gcc -x c - -o /tmp/a && /tmp/a", { stdin: source });
  // A kernel that is built without that door answers with SIGSEGV.
  expect([0, 139]).toContain(exit_code);
});
