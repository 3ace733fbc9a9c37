import type { Cgroup, Limits } from "./cgroup.js";
import { watch } from "./watch.js";

/** A namespace's commands together get this many times one command's memory and processes. */
const NAMESPACE_FACTOR = 4;
/** In a cell beside its command: its shell, slirp4netns, bubblewrap and the sandbox's process 1. */
const HELPERS = 4;
/** For the helpers of all of a namespace's cells. */
const HELPERS_PER_NAMESPACE = 512;

export interface CellCgroup {
  cgroup: Cgroup;
  /** As `watch`, with the cell's own cap on cores. */
  watch(onHit?: () => void): () => void;
  /** False if a process is still in it. */
  remove(): boolean;
}

/** A cgroup for each cell, within one for its namespace, so that more commands do not win a namespace more CPU. */
export class TenantCgroups {
  private readonly namespaces = new Map<string, { key: string; cgroup: Cgroup; cells: number }>();
  /** From the clock, so as not to meet a cgroup that an earlier launcher could not remove. */
  private serial = Date.now();

  constructor(
    private readonly root: Cgroup,
    private readonly limits: Limits,
  ) {}

  /** Hands a cgroup over to another namespace, unless that has one already. */
  rename(from: string, to: string): boolean {
    const namespace = this.namespaces.get(from);
    if (!namespace || this.namespaces.has(to)) return false;
    this.namespaces.delete(from);
    this.namespaces.set((namespace.key = to), namespace);
    return true;
  }

  add(key: string, cellMemoryBytes = this.limits.memoryBytes): CellCgroup {
    const { memoryBytes, processes, cpus } = this.limits;
    const namespace = this.namespaces.get(key) ?? {
      key,
      cells: 0,
      cgroup: this.root.add(`namespace-${this.serial++}`, {
        memoryBytes: NAMESPACE_FACTOR * memoryBytes,
        processes: NAMESPACE_FACTOR * processes + HELPERS_PER_NAMESPACE,
      }),
    };
    this.namespaces.set(key, namespace);
    const cgroup = namespace.cgroup.add(`cell-${this.serial++}`, {
      ...this.limits,
      memoryBytes: cellMemoryBytes,
      processes: processes + HELPERS,
    });
    namespace.cells++;
    const remove = (): boolean => {
      if (!cgroup.remove()) return false;
      if (--namespace.cells === 0) {
        this.namespaces.delete(namespace.key);
        namespace.cgroup.remove();
      }
      return true;
    };
    return { cgroup, watch: (onHit) => watch(cgroup, cpus, onHit), remove };
  }
}
