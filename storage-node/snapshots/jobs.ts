import { refusal } from "../../proto/wire/errors.js";
import type { NamespaceName } from "../namespaces/namespaces.js";

/** How many may run at once. Each keeps a thread of the pool busy, which the store's commits also need. */
export const JOBS_MAX = { namespace: 8, workspace: 12, server: 16 };

interface Job {
  owner: NamespaceName;
  controller: AbortController;
  ended: Promise<unknown>;
}

/** The snapshots being taken, restored or imported. There is no queue: one too many is refused at once. */
export class Jobs {
  private readonly running = new Set<Job>();

  /** Returns how many jobs the namespace has already. */
  requireRoom(owner: NamespaceName): number {
    const inWorkspace = [...this.running].filter((job) => job.owner.workspaceId === owner.workspaceId);
    const counts = {
      namespace: this.of(owner).length,
      workspace: inWorkspace.length,
      server: this.running.size,
    };
    for (const scope of ["namespace", "workspace", "server"] as const) {
      if (counts[scope] < JOBS_MAX[scope]) continue;
      throw refusal(
        "too_many_requests",
        `this ${scope} is running ${JOBS_MAX[scope]} snapshot jobs; try again`,
      );
    }
    return counts.namespace;
  }

  async run<T>(
    owner: NamespaceName,
    signal: AbortSignal,
    work: (signal: AbortSignal) => Promise<T>,
  ): Promise<T> {
    signal.throwIfAborted();
    const controller = new AbortController();
    const abort = (): void => controller.abort(signal.reason);
    signal.addEventListener("abort", abort);
    const ended = work(controller.signal);
    const job = { owner, controller, ended };
    this.running.add(job);
    try {
      return await ended;
    } finally {
      this.running.delete(job);
      signal.removeEventListener("abort", abort);
    }
  }

  /** Stops one namespace's jobs, or all, and waits until they have let go of the store and the bucket. */
  async cancel(reason: Error, owner?: NamespaceName): Promise<void> {
    const jobs = owner ? this.of(owner) : [...this.running];
    for (const { controller } of jobs) controller.abort(reason);
    await Promise.allSettled(jobs.map(({ ended }) => ended));
  }

  private of({ workspaceId, name }: NamespaceName): Job[] {
    return [...this.running].filter(({ owner }) => owner.workspaceId === workspaceId && owner.name === name);
  }
}
