import { existsSync, readdirSync, readFileSync, statSync } from "node:fs";
import { totalmem } from "node:os";
import { join } from "node:path";
import { messageOf } from "../../../proto/wire/message.js";
import { Cgroup, type Limits, type Place } from "./cgroup.js";
import { findHierarchies } from "./hierarchies.js";

/** What all sandboxes together may take of the host's memory and process ids. */
const HOST_SHARE = 0.75;
const LIMITED = { memory: "memory", pids: "processes", cpu: "CPU share" };
const ADVICE = "run as root, or in a systemd unit with Delegate=yes";

export interface RootCgroup {
  cgroup: Cgroup;
  /** What commands are not held to for want of a controller, and why. */
  unenforced?: string;
}

/** Makes the cgroup that holds all of this process's sandboxes, and removes those that dead processes left. */
export function makeRootCgroup(): RootCgroup {
  const problems = new Set<string>();
  const places = findHierarchies().flatMap(({ candidates }) => {
    for (const candidate of candidates) {
      try {
        return makeIn(candidate());
      } catch (error) {
        problems.add((error as NodeJS.ErrnoException).code ?? messageOf(error));
      }
    }
    return [];
  });
  const cgroup = new Cgroup(places);
  const missing = (Object.keys(LIMITED) as (keyof typeof LIMITED)[]).filter(
    (name) => !places.some(({ controllers }) => controllers.includes(name)),
  );
  if (missing.length === 0) return { cgroup };
  const cause =
    problems.size > 0
      ? `no cgroup can be made (${[...problems].join("; ")})`
      : "no cgroup controller is there";
  return {
    cgroup,
    unenforced: `limits on ${missing.map((name) => LIMITED[name]).join(", ")}: ${cause}; ${ADVICE}`,
  };
}

function makeIn(parent: Place): Place[] {
  if (parent.controllers.length === 0) throw new Error(`${parent.directory} has no controllers`);
  // A process id means something only within its PID namespace.
  const prefix = `troved-${statSync("/proc/self/ns/pid").ino}-`;
  for (const name of readdirSync(parent.directory).filter((name) => name.startsWith(prefix))) {
    const pid = Number(name.slice(prefix.length));
    if (pid === process.pid || !existsSync(`/proc/${pid}`)) {
      new Cgroup([{ ...parent, directory: join(parent.directory, name) }]).remove();
    }
  }
  return new Cgroup([parent]).add(`${prefix}${process.pid}`, hostLimits()).places;
}

function hostLimits(): Limits {
  const kernel = (name: string): number => Number(readFileSync(`/proc/sys/kernel/${name}`, "latin1"));
  return {
    memoryBytes: Math.floor(HOST_SHARE * Math.min(totalmem(), process.constrainedMemory() || Infinity)),
    processes: Math.floor(HOST_SHARE * Math.min(kernel("pid_max"), kernel("threads-max"))),
  };
}
