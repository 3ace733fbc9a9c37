import { existsSync } from "node:fs";
import { join } from "node:path";
import { createClient } from "@connectrpc/connect";
import { OperatorService } from "../../proto/gen/troved/operator/v1/operator_pb.js";
import { StoreService } from "../../proto/gen/troved/storage/v1/store_pb.js";
import { OPERATOR_SOCKET, STORAGE_SOCKET } from "../../proto/wire/role.js";
import { lockRole } from "./data-dir.js";
import { connectInside } from "./running-server.js";

/** Each waits for the lock, which covers a role that is starting. */
const ATTEMPTS = 5;

const HOLDS = {
  "storage-node": (dataDir: string) =>
    createClient(StoreService, connectInside(dataDir, STORAGE_SOCKET)).holdStore({}),
  daemon: (dataDir: string) =>
    createClient(OperatorService, connectInside(dataDir, OPERATOR_SOCKET)).holdState({}),
};

/**
 * Has a running role keep what we read, or else keeps one from starting, for as long as we live.
 * The signal aborts if it stops, after which what was read cannot be trusted.
 */
export async function keepStill(dataDir: string, role: keyof typeof HOLDS): Promise<AbortSignal> {
  const disturbed = new AbortController();
  const disturb = (): void => disturbed.abort(new Error(`the ${role} stopped meanwhile; run this again`));
  const hold = async (): Promise<void> => {
    const call = HOLDS[role](dataDir)[Symbol.asyncIterator]();
    await call.next();
    call.next().then(disturb, disturb);
  };
  for (let attempt = 1; ; attempt++) {
    try {
      await hold().catch(async () => existsSync(join(dataDir, "run")) && (await lockRole(dataDir, role)));
      return disturbed.signal;
    } catch (error) {
      if (attempt === ATTEMPTS) throw error;
    }
  }
}
