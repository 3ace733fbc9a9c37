import { setTimeout as delay } from "node:timers/promises";
import { createClient, type Transport } from "@connectrpc/connect";
import { StoreService } from "../../proto/gen/troved/storage/v1/store_pb.js";

const PATIENCE_MS = 60_000;

/** The storage node starts when the daemon does. */
export async function whenStorageAnswers(storage: Transport): Promise<void> {
  const store = createClient(StoreService, storage);
  for (const deadlineMs = performance.now() + PATIENCE_MS; ; await delay(25)) {
    try {
      return void (await store.getStatus({}));
    } catch (error) {
      if (performance.now() > deadlineMs) throw error;
    }
  }
}
