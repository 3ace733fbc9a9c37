import { existsSync, mkdirSync, readdirSync, readFileSync, rmdirSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { setTimeout as delay } from "node:timers/promises";
import { thawIfFrozen } from "./freezer.js";

/** Version 2 has no controller for freezing: any of its cgroups can be frozen. */
export const CONTROLLERS = ["memory", "pids", "cpu", "freezer"] as const;
export type Controller = (typeof CONTROLLERS)[number];

/** A cgroup's directory in one hierarchy. Version 2 has one for all controllers, and version 1 one for each. */
export interface Place {
  version: 1 | 2;
  controllers: Controller[];
  directory: string;
}

export interface Limits {
  memoryBytes: number;
  /** Threads count too. */
  processes: number;
  /** Without it there is no cap, only a share equal to each sibling's. */
  cpus?: number;
}

export type LimitName = "memory" | "processes";

const CPU_PERIOD_US = 100_000;
/** Files that only some kernels have. */
const OPTIONAL = /use_hierarchy|memsw|swap|kmem/;

/** One cgroup, in all the hierarchies that can be had. With none, it limits nothing. */
export class Cgroup {
  constructor(readonly places: Place[]) {}

  /** Makes a cgroup below this one. */
  add(name: string, limits: Limits): Cgroup {
    const child = new Cgroup(
      this.places.map((place) => ({ ...place, directory: join(place.directory, name) })),
    );
    try {
      for (const place of this.places) handDown(place);
      for (const place of child.places) {
        mkdirSync(place.directory);
        for (const [file, value] of place.controllers.flatMap((name) => settingsOf(name, place, limits))) {
          const path = join(place.directory, file);
          if (!OPTIONAL.test(file) || existsSync(path)) writeFileSync(path, `${value}`);
        }
      }
    } catch (error) {
      child.remove();
      throw error;
    }
    return child;
  }

  /** A process with one thread joins by writing 0 to each. Version 1's `tasks` spares it a wait for all cores. */
  get doors(): string[] {
    return this.places.map(({ version, directory }) =>
      join(directory, version === 1 ? "tasks" : "cgroup.procs"),
    );
  }

  /** The limit, if any, that a process in this cgroup has ever run into. */
  limitHit(): LimitName | undefined {
    for (const { version, controllers, directory } of this.places) {
      const counts = (file: string, pattern: RegExp): boolean =>
        pattern.test(readFileSync(join(directory, file), "latin1"));
      const memoryEvents = version === 1 ? "memory.oom_control" : "memory.events";
      if (controllers.includes("memory") && counts(memoryEvents, /^oom_kill [1-9]/m)) return "memory";
      if (controllers.includes("pids") && counts("pids.events", /^max [1-9]/m)) return "processes";
    }
    return undefined;
  }

  /** How many processes and threads are in it, or 0 if that is not counted. */
  population(): number {
    const place = this.placeOf("pids");
    return place ? Number(readFileSync(join(place.directory, "pids.current"), "latin1")) : 0;
  }

  /** Without `cpus`, lifts the cap. */
  capCpus(cpus?: number): void {
    const place = this.placeOf("cpu");
    if (!place) return;
    const [file, value] = cpuSetting(place, cpus);
    writeFileSync(join(place.directory, file), value);
  }

  /** In bytes: all that is charged to it, and the part that no file backs. Zeros if that is not counted. */
  memoryInUse(): { total: number; anonymous: number } {
    const place = this.placeOf("memory");
    if (!place) return { total: 0, anonymous: 0 };
    const read = (file: string): string => readFileSync(join(place.directory, file), "latin1");
    const total = Number(read(place.version === 1 ? "memory.usage_in_bytes" : "memory.current"));
    return { total, anonymous: Number(/^(?:rss|anon) (\d+)/m.exec(read("memory.stat"))?.[1] ?? 0) };
  }

  /** Removes all below it, and waits a little for processes that are dying there. */
  async clear(): Promise<void> {
    const isClear = (): boolean => this.places.map(({ directory }) => removeBelow(directory)).every(Boolean);
    for (let tries = 0; !isClear() && tries < 100; tries++) await delay(20);
  }

  /** Removes it and all below it. False if a process is still in one of them. */
  remove(): boolean {
    return this.places.map(({ directory }) => removeTree(directory)).every(Boolean);
  }

  private placeOf(controller: Controller): Place | undefined {
    return this.places.find(({ controllers }) => controllers.includes(controller));
  }
}

function handDown({ version, controllers, directory }: Place): void {
  if (version === 1) return;
  writeFileSync(join(directory, "cgroup.subtree_control"), controllers.map((name) => `+${name}`).join(" "));
}

function settingsOf(controller: Controller, place: Place, limits: Limits): [string, number | string][] {
  const { memoryBytes, processes, cpus } = limits;
  if (controller === "freezer") return [];
  if (controller === "pids") return [["pids.max", processes]];
  if (controller === "cpu") return cpus === undefined ? [] : [cpuSetting(place, cpus)];
  return Object.entries(
    place.version === 2
      ? { "memory.max": memoryBytes, "memory.swap.max": 0 }
      : {
          "memory.use_hierarchy": 1,
          "memory.limit_in_bytes": memoryBytes,
          "memory.memsw.limit_in_bytes": memoryBytes,
          "memory.swappiness": 0,
          "memory.kmem.tcp.limit_in_bytes": memoryBytes,
        },
  );
}

function cpuSetting({ version }: Place, cpus?: number): [string, string] {
  const quota = cpus && Math.round(cpus * CPU_PERIOD_US);
  return version === 1
    ? ["cpu.cfs_quota_us", `${quota ?? -1}`]
    : ["cpu.max", `${quota ?? "max"} ${CPU_PERIOD_US}`];
}

function removeBelow(directory: string): boolean {
  const children = readdirSync(directory, { withFileTypes: true }).filter((entry) => entry.isDirectory());
  return children.map(({ name }) => removeTree(join(directory, name))).every(Boolean);
}

function removeTree(directory: string): boolean {
  try {
    thawIfFrozen(directory);
    removeBelow(directory);
    rmdirSync(directory);
    return true;
  } catch (error) {
    return (error as NodeJS.ErrnoException).code === "ENOENT";
  }
}
