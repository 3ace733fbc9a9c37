import { existsSync, mkdirSync, readFileSync, writeFileSync } from "node:fs";
import { basename, dirname, join, relative } from "node:path";
import { CONTROLLERS, type Controller, type Place } from "./cgroup.js";

/** Version 2 hands controllers down only from a cgroup with no process in it, so the server moves to this child. */
const SERVER_LEAF = "troved-server";

export interface Hierarchy {
  /** Where the sandboxes' cgroups might go, best first. Each may throw. */
  candidates: (() => Place)[];
}

const read = (path: string): string => readFileSync(path, "latin1").trim();

/** The mounted hierarchies that have a controller of ours. */
export function findHierarchies(): Hierarchy[] {
  const memberships = read("/proc/self/cgroup").split("\n");
  // Last first, since a later mount may cover an earlier one.
  const mounts = read("/proc/self/mountinfo").split("\n").reverse();
  return memberships.flatMap((line) => {
    const [, names = "", path = ""] = /^\d+:([^:]*):(.*)$/.exec(line) ?? [];
    const mount = findMount(mounts, names, path);
    if (!mount) return [];
    const { top, own } = mount;
    if (names !== "") {
      const controllers = ours(names.split(","));
      return controllers.length > 0
        ? [{ candidates: [() => ({ version: 1, controllers, directory: own })] }]
        : [];
    }
    if (unifiedPlace(top).controllers.length === 0) return [];
    return [{ candidates: [() => unifiedPlace(vacate(own)), () => unifiedPlace(top)] }];
  });
}

function ours(names: string[]): Controller[] {
  return CONTROLLERS.filter((name) => names.includes(name));
}

function unifiedPlace(directory: string): Place {
  return { version: 2, controllers: ours(read(join(directory, "cgroup.controllers")).split(" ")), directory };
}

function findMount(mounts: string[], names: string, path: string): { top: string; own: string } | undefined {
  for (const line of mounts) {
    const [, root = "", top = "", type, options = ""] =
      /^\S+ \S+ \S+ (\S+) (\S+) .* - (\S+) \S+ (\S+)$/.exec(line) ?? [];
    const isIt =
      names === "" ? type === "cgroup2" : type === "cgroup" && `,${options},`.includes(`,${names},`);
    const below = relative(root, path);
    const own = join(top, below);
    if (isIt && !below.startsWith("..") && existsSync(join(own, "cgroup.procs"))) return { top, own };
  }
  return undefined;
}

/** Moves the server out of its own cgroup into a child of it, unless it shares that cgroup with strangers. */
function vacate(own: string): string {
  if (basename(own) === SERVER_LEAF) return dirname(own);
  // Only the true root has no type, and it may hold processes and hand controllers down at once.
  if (!existsSync(join(own, "cgroup.type"))) return own;
  const members = (): number[] => read(join(own, "cgroup.procs")).split("\n").filter(Boolean).map(Number);
  const ancestors = lineageOf(process.pid);
  const isOurs = (pid: number): boolean =>
    ancestors.includes(pid) || lineageOf(pid).includes(process.ppid) || !existsSync(`/proc/${pid}`);
  if (!members().every(isOurs)) throw new Error(`other programs share the cgroup ${own}`);

  mkdirSync(join(own, SERVER_LEAF), { recursive: true });
  // Again, because the other roles are starting processes meanwhile.
  for (let round = 0; round < 10; round++) {
    for (const pid of members()) {
      try {
        writeFileSync(join(own, SERVER_LEAF, "cgroup.procs"), `${pid}`);
      } catch (error) {
        if ((error as NodeJS.ErrnoException).code !== "ESRCH") throw error;
      }
    }
  }
  return own;
}

/** A process and its ancestors. */
function lineageOf(pid: number): number[] {
  try {
    return [pid, ...lineageOf(Number(/^PPid:\s*(\d+)/m.exec(read(`/proc/${pid}/status`))?.[1]))];
  } catch {
    return [];
  }
}
