import { ConnectError, type Client } from "@connectrpc/connect";
import type { HistoryService } from "../../proto/gen/troved/storage/v1/history_pb.js";
import type { NamespaceInfo } from "../../proto/gen/troved/v1/namespaces_pb.js";
import { reasonOf } from "../../proto/wire/errors.js";
import type { Logger } from "../../proto/wire/log.js";
import { holdsOwnFiles } from "../../proto/wire/own-files.js";
import { responseOf } from "../access/forward.js";
import { SYSTEM_CLOCK, type Clock } from "./clock.js";
import type { Job } from "./schedule.js";
import type { StorageSnapshots } from "./snapshot-service.js";

type StorageHistory = Pick<Client<typeof HistoryService>, "listNamespaces">;

/** Time for a storage node that died to start again, so that the namespaces next in line do not fail too. */
const RESTART_MS = 5000;

/** Prunes the bucket, then offers each namespace with data a snapshot. The storage node decides if one is due. */
export function dailySnapshots(
  history: StorageHistory,
  snapshots: Pick<StorageSnapshots, "pruneSnapshots" | "takeDailySnapshot">,
  log: Logger,
  clock: Clock = SYSTEM_CLOCK,
): Job {
  return async (signal, doesShared) => {
    const tally = { pruned: 0, taken: 0, failed: 0 };
    let outage: ConnectError | undefined;

    // Only an outage is worth another run today. Any other failure would most likely come again.
    async function attempt(about: object, step: () => Promise<void>): Promise<void> {
      try {
        await step();
      } catch (thrown) {
        signal.throwIfAborted();
        const error = ConnectError.from(thrown);
        const reason = reasonOf(error);
        tally.failed++;
        // The message is left out, as it may name a tenant's file.
        log.warn({ ...about, reason }, "a step of the daily snapshots failed");
        if (reason !== "unavailable") return;
        outage = error;
        await clock.sleep(RESTART_MS, signal);
      }
    }

    // First, since it may free the space that the new ones need.
    if (doesShared)
      await attempt({ step: "prune" }, async () => {
        tally.pruned = Number((await snapshots.pruneSnapshots({}, { signal })).removed);
      });
    for await (const { workspaceId, name, inodeCount } of allNamespaces(history, signal)) {
      if (inodeCount <= 1n || holdsOwnFiles(workspaceId)) continue;
      await attempt({ step: "take", workspace_id: workspaceId, namespace: name }, async () => {
        const { snapshot } = await snapshots.takeDailySnapshot(
          { namespace: { workspaceId, name } },
          { signal },
        );
        if (snapshot) tally.taken++;
      });
    }
    log.info(tally, "daily snapshots");
    if (outage) throw outage;
  };
}

export async function* allNamespaces(
  history: StorageHistory,
  signal?: AbortSignal,
): AsyncGenerator<NamespaceInfo> {
  let cursor = "";
  do {
    const page = responseOf(await history.listNamespaces({ namespace: {}, request: { cursor } }, { signal }));
    yield* page.namespaces;
    cursor = page.nextCursor;
  } while (cursor);
}
