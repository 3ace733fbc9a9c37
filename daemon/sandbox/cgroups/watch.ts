import { availableParallelism } from "node:os";
import type { Cgroup } from "./cgroup.js";

const INTERVAL_MS = 100;
/** Long-lived sandboxes are many, and mostly idle. */
const CROWD_ONLY_MS = 500;
/**
 * All tenants share the kernel's lock on each mapped library, and every fork and exit takes it. A crowd of processes
 * that fills all cores keeps that lock in the hands of one that is waiting its turn, whatever its share of the CPU.
 */
export const CROWD = {
  processes: Math.max(64, 16 * availableParallelism()),
  cpus: availableParallelism() / 2,
};

/** Holds a crowd to fewer cores than `cpus`, and tells any `onHit` of a limit. Returns the function that stops it. */
export function watch(cgroup: Cgroup, cpus: number | undefined, onHit?: () => void): () => void {
  let isHeld = false;
  const hold = (isCrowd: boolean): void => {
    if (isCrowd !== isHeld) cgroup.capCpus(isCrowd ? Math.min(CROWD.cpus, cpus ?? Infinity) : cpus);
    isHeld = isCrowd;
  };
  const timer = setInterval(
    () => {
      if (onHit && cgroup.limitHit()) onHit();
      else hold(cgroup.population() > CROWD.processes);
    },
    onHit ? INTERVAL_MS : CROWD_ONLY_MS,
  );
  return () => {
    clearInterval(timer);
    hold(false);
  };
}
