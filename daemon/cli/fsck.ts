import { spawnSync } from "node:child_process";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import type { Flags } from "./flags.js";

/** Only the storage node knows its format, so the check is a program of its own. */
export function fsck({ dataDir }: Flags): void {
  const main = fileURLToPath(new URL("../../storage-node/fsck/main.js", import.meta.url));
  const { status, signal } = spawnSync(process.execPath, [main, join(dataDir, "storage")], {
    stdio: "inherit",
  });
  if (status === null) throw new Error(`the check ended with ${signal}; storage/metadata.mdb may be damaged`);
  process.exitCode = status;
}
