import type { ServiceImpl } from "@connectrpc/connect";
import type { OutboxService } from "../../proto/gen/troved/storage/v1/outbox_pb.js";
import type { Outbox } from "./outbox.js";

export function outboxService(outbox: Outbox, stopping: AbortSignal): ServiceImpl<typeof OutboxService> {
  return {
    async takeReports({ afterUs }, { signal }) {
      // Not AbortSignal.any, each of whose results Node 20 remembers for as long as `stopping` lives.
      const wait = new AbortController();
      const end = (): void => wait.abort();
      for (const cause of [signal, stopping]) cause.addEventListener("abort", end);
      try {
        return { reports: stopping.aborted ? [] : await outbox.take(Number(afterUs), wait.signal) };
      } catch (error) {
        if (wait.signal.aborted) return { reports: [] };
        throw error;
      } finally {
        for (const cause of [signal, stopping]) cause.removeEventListener("abort", end);
      }
    },

    getOutboxEnd: () => ({ endUs: BigInt(outbox.endUs) }),
  };
}
