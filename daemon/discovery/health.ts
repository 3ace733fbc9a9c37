import { EventEmitter, once } from "node:events";
import type { ServiceImpl } from "@connectrpc/connect";
import {
  HealthCheckResponse_ServingStatus as Status,
  type Health,
} from "../../proto/gen/grpc/health/v1/health_pb.js";
import { refusal } from "../../proto/wire/errors.js";

/** Whether a command could run now. Once `stopping`, it stays so. */
export class Readiness {
  private current: "waiting" | "ready" | "stopping" = "waiting";
  // Each watcher is one listener, and the RPC server bounds those.
  private readonly changes = new EventEmitter().setMaxListeners(0);

  private readonly conditions: (() => boolean)[] = [];

  get state(): Readiness["current"] {
    return this.current === "ready" && !this.conditions.every((holds) => holds()) ? "waiting" : this.current;
  }

  /** Call `review` when it may have changed. */
  require(condition: () => boolean): void {
    this.conditions.push(condition);
  }

  review(): void {
    this.changes.emit("change");
  }

  set(state: Readiness["current"]): void {
    if (this.current === "stopping") return;
    this.current = state;
    this.review();
  }

  async changed(signal: AbortSignal): Promise<void> {
    await once(this.changes, "change", { signal });
  }
}

export function healthService(readiness: Readiness, serviceNames: string[]): ServiceImpl<typeof Health> {
  const statusOf = (service: string): Status => {
    if (service !== "" && !serviceNames.includes(service)) return Status.SERVICE_UNKNOWN;
    return readiness.state === "ready" ? Status.SERVING : Status.NOT_SERVING;
  };
  return {
    check({ service }) {
      const status = statusOf(service);
      if (status === Status.SERVICE_UNKNOWN) throw refusal("not_found", "no such service");
      return { status };
    },

    async *watch({ service }, { signal }) {
      for (let sent: Status | undefined; ;) {
        const status = statusOf(service);
        if (status !== sent) yield { status: (sent = status) };
        // A watcher left open would hold up the drain.
        else if (readiness.state === "stopping") return;
        else await readiness.changed(signal);
      }
    },
  };
}
