import { existsSync } from "node:fs";
import { join } from "node:path";
import { createLogger } from "../../proto/wire/log.js";
import type { Flags } from "./flags.js";
import { prepareRoles } from "./roles.js";

/** The daemon does the work as it starts; see import/import.ts. */
export async function importMachine(flags: Flags): Promise<void> {
  const { dataDir, databaseUrl, bucketUrl, oldSecretKeyFile = join(dataDir, "secret.key") } = flags;
  if (!databaseUrl && !bucketUrl) throw new Error("give --database-url, --bucket-url, or for a cluster both");
  if (!existsSync(join(dataDir, "storage"))) throw new Error(`there is no store in --data-dir ${dataDir}`);
  const importing = { hasBucket: Boolean(bucketUrl), oldSecretKeyFile };
  const log = createLogger("supervisor", flags.logLevel);
  const { processes } = await prepareRoles(["storage-node", "daemon"], flags, log, { importing });
  try {
    for (const role of processes) await role.start();
  } finally {
    for (const role of processes.toReversed()) await role.stop();
  }
  console.log(`${dataDir} is imported. Start "troved serve" with the same flags.`);
}
