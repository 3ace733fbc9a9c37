import { EventEmitter } from "node:events";
import type { ServiceImpl } from "@connectrpc/connect";
import {
  HealthCheckResponse_ServingStatus as Status,
  type Health,
} from "../../proto/gen/grpc/health/v1/health_pb.js";
import { refusal } from "../../proto/wire/errors.js";
import type { Probe } from "./probe.js";

const RECHECK_MS = 5000;

/** Whether a command could run now. Once `stopping`, it stays so. */
export class Readiness {
  private current: "waiting" | "ready" | "stopping" = "waiting";
  // Each watcher is one listener, and the RPC server bounds those.
  private readonly changes = new EventEmitter().setMaxListeners(0);

  private readonly probes: Probe[] = [];
  private readonly conditions: (() => boolean)[] = [];

  get state(): Readiness["current"] {
    return this.current === "ready" && !this.conditions.every((holds) => holds()) ? "waiting" : this.current;
  }

  /** Call `review` when it may have changed. */
  require(condition: () => boolean): void {
    this.conditions.push(condition);
  }

  watch(probe: Probe): void {
    this.probes.push(probe);
    this.require(() => probe.isGood);
  }

  /** Brings `state` up to date. */
  async refresh(): Promise<void> {
    if (this.current === "ready") await Promise.all(this.probes.map((probe) => probe.refresh()));
  }

  review(): void {
    this.changes.emit("change");
  }

  set(state: Readiness["current"]): void {
    if (this.current === "stopping") return;
    this.current = state;
    for (const probe of this.probes) probe.reset();
    this.review();
  }

  /** Resolves when it may have changed. */
  changed(signal: AbortSignal): Promise<void> {
    return new Promise((resolve) => {
      const finish = (): void => {
        clearTimeout(timer);
        signal.removeEventListener("abort", finish);
        this.changes.off("change", finish);
        resolve();
      };
      const timer = setTimeout(finish, RECHECK_MS);
      signal.addEventListener("abort", finish);
      this.changes.on("change", finish);
    });
  }
}

export function healthService(readiness: Readiness, serviceNames: string[]): ServiceImpl<typeof Health> {
  const statusOf = (service: string): Status => {
    if (service !== "" && !serviceNames.includes(service)) return Status.SERVICE_UNKNOWN;
    return readiness.state === "ready" ? Status.SERVING : Status.NOT_SERVING;
  };
  return {
    async check({ service }) {
      await readiness.refresh();
      const status = statusOf(service);
      if (status === Status.SERVICE_UNKNOWN) throw refusal("not_found", "no such service");
      return { status };
    },

    async *watch({ service }, { signal }) {
      for (let sent: Status | undefined; !signal.aborted;) {
        await readiness.refresh();
        const status = statusOf(service);
        if (status !== sent) yield { status: (sent = status) };
        // A watcher left open would hold up the drain.
        else if (readiness.state === "stopping") return;
        else await readiness.changed(signal);
      }
    },
  };
}
