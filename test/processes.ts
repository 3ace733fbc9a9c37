import { readdirSync, readFileSync, readlinkSync } from "node:fs";

/** The fields of a process's `stat` that follow its name: its state, its parent, and so on. */
export const statOf = (pid) => readFileSync(`/proc/${pid}/stat`, "utf8").split(") ").at(-1).split(" ");

/** The live processes of this machine. */
export function processes() {
  return readdirSync("/proc").flatMap((pid) => {
    try {
      const [state, parent] = statOf(pid);
      const command = readFileSync(`/proc/${pid}/cmdline`, "utf8");
      return state === "Z" ? [] : [{ pid: Number(pid), parent: Number(parent), command }];
    } catch {
      return [];
    }
  });
}

export function descendantsOf(pid: number, all = processes()) {
  return all
    .filter(({ parent }) => parent === pid)
    .flatMap((child) => [child, ...descendantsOf(child.pid, all)]);
}

export const survivorsOf = (earlier) =>
  processes().filter(({ pid }) => earlier.some((one) => one.pid === pid));

/** Less any that it closes meanwhile. */
export function openFilesOf(pid: number) {
  const orNone = (read) => {
    try {
      return read();
    } catch {
      return [];
    }
  };
  return orNone(() => readdirSync(`/proc/${pid}/fd`)).flatMap((fd) =>
    orNone(() => readlinkSync(`/proc/${pid}/fd/${fd}`)),
  );
}
