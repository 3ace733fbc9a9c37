import { existsSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { execa } from "execa";
import type { Flags } from "./flags.js";
import { keepStill } from "./keep-still.js";

const COULD_NOT_CHECK = 2;

/** Only the storage node knows its format, so the check is a program of its own. */
export async function fsck({ dataDir }: Flags): Promise<void> {
  process.exitCode = COULD_NOT_CHECK;
  if (!existsSync(join(dataDir, "storage"))) throw new Error(`there is no store in --data-dir ${dataDir}`);
  const disturbed = await keepStill(dataDir, "storage-node");
  const main = fileURLToPath(new URL("../../storage-node/fsck/main.js", import.meta.url));
  const options = { stdio: "inherit", reject: false, cancelSignal: disturbed } as const;
  const { exitCode, signal } = await execa(process.execPath, [main, join(dataDir, "storage")], options);
  disturbed.throwIfAborted();
  if (signal) throw new Error(`the check ended with ${signal}; storage/metadata.mdb may be damaged`);
  process.exit(exitCode);
}
