import { setTimeout as delay } from "node:timers/promises";
import { ConnectError } from "@connectrpc/connect";
import { refusal } from "../../proto/wire/errors.js";
import type { Place } from "./placements.js";

const ELSEWHERE = "the namespace is changing hosts; try again";

/** For a call that was not begun, and so can be tried on another host. */
export const elsewhere = (): Error => refusal("unavailable", ELSEWHERE);
export const isElsewhere = (error: unknown): boolean =>
  error instanceof ConnectError && error.rawMessage === ELSEWHERE;

export interface Visit {
  /** Aborts with the call, or when the host loses its lease. */
  signal: AbortSignal;
  end(): void;
}

/** This host's ownership of one place, from when it is ready to serve until it is given away or the lease is lost. */
export class Tenure implements Place {
  readonly workspaceId: string;
  readonly name: string;
  isOver = false;
  /** While it is being given away, new calls wait for this. */
  leaving?: Promise<unknown>;
  /** Its last change could not be shipped in time. */
  isBehind = false;
  private readonly visits = new Map<AbortController, { isWriting: boolean }>();

  constructor(
    { workspaceId, name }: Place,
    readonly fence: number,
  ) {
    [this.workspaceId, this.name] = [workspaceId, name];
  }

  visit(isWriting: boolean, call: AbortSignal): Visit {
    call.throwIfAborted();
    if (this.isOver || this.leaving) throw elsewhere();
    const controller = new AbortController();
    call.addEventListener("abort", () => controller.abort(call.reason), { once: true });
    this.visits.set(controller, { isWriting });
    return { signal: controller.signal, end: () => void this.visits.delete(controller) };
  }

  /** Whether the calls that may change it ended in time. */
  async quiet(patienceMs: number): Promise<boolean> {
    const isBusy = (): boolean => [...this.visits.values()].some(({ isWriting }) => isWriting);
    for (const deadlineMs = performance.now() + patienceMs; isBusy() && performance.now() < deadlineMs;)
      await delay(10);
    return !isBusy();
  }

  cutOff(reason: unknown): void {
    for (const controller of this.visits.keys()) controller.abort(reason);
  }
}
