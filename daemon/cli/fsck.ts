import { existsSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { createClient } from "@connectrpc/connect";
import { execa } from "execa";
import { StoreService } from "../../proto/gen/troved/storage/v1/store_pb.js";
import { STORAGE_SOCKET } from "../../proto/wire/role.js";
import { lockRole } from "./data-dir.js";
import type { Flags } from "./flags.js";
import { connectInside } from "./running-server.js";

const COULD_NOT_CHECK = 2;
/** Each waits for the lock, which covers a storage node that is starting. */
const ATTEMPTS = 5;

/** Only the storage node knows its format, so the check is a program of its own. */
export async function fsck({ dataDir }: Flags): Promise<void> {
  process.exitCode = COULD_NOT_CHECK;
  if (!existsSync(join(dataDir, "storage"))) throw new Error(`there is no store in --data-dir ${dataDir}`);
  const disturbed = await keepStill(dataDir);
  const main = fileURLToPath(new URL("../../storage-node/fsck/main.js", import.meta.url));
  const options = { stdio: "inherit", reject: false, cancelSignal: disturbed } as const;
  const { exitCode, signal } = await execa(process.execPath, [main, join(dataDir, "storage")], options);
  if (disturbed.aborted) throw new Error("the storage node stopped during the check; run it again");
  if (signal) throw new Error(`the check ended with ${signal}; storage/metadata.mdb may be damaged`);
  process.exit(exitCode);
}

/** Has a running storage node keep what we read, or else keeps one from starting, for as long as we live. */
async function keepStill(dataDir: string): Promise<AbortSignal> {
  const disturbed = new AbortController();
  const disturb = (): void => disturbed.abort();
  const hold = async (): Promise<void> => {
    const store = createClient(StoreService, connectInside(dataDir, STORAGE_SOCKET));
    const call = store.holdStore({})[Symbol.asyncIterator]();
    await call.next();
    call.next().then(disturb, disturb);
  };
  for (let attempt = 1; ; attempt++) {
    try {
      await hold().catch(
        async () => existsSync(join(dataDir, "run")) && (await lockRole(dataDir, "storage-node")),
      );
      return disturbed.signal;
    } catch (error) {
      if (attempt === ATTEMPTS) throw error;
    }
  }
}
