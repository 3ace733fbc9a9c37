import { existsSync, mkdirSync, readdirSync, rmSync } from "node:fs";
import { join, resolve } from "node:path";
import { MiB } from "../../proto/wire/limits.js";
import { backUp, type Places } from "../backup/back-up.js";
import { restore } from "../backup/restore.js";
import { lockRole, prepareDataDir } from "./data-dir.js";
import type { Flags } from "./flags.js";
import { keepStill } from "./keep-still.js";
import { bucketDirOf } from "./roles.js";

const placesOf = (flags: Flags): Places => ({ ...flags, bucketDir: bucketDirOf(flags) });

export async function backUpTo(place: string, flags: Flags): Promise<void> {
  const [target, { dataDir }] = [resolve(place), flags];
  if (!existsSync(join(dataDir, "storage"))) throw new Error(`there is no store in --data-dir ${dataDir}`);
  if (`${target}/`.startsWith(`${dataDir}/`)) throw new Error(`${target} is inside --data-dir`);
  process.umask(0o077);
  const made = mkdirSync(target, { recursive: true });
  if (readdirSync(target).some((name) => name !== "lost+found"))
    throw new Error(`${target} is not empty; each backup needs a directory of its own`);
  try {
    const stillness = [await keepStill(dataDir, "storage-node"), await keepStill(dataDir, "daemon")];
    const bytes = await backUp(placesOf(flags), target, stillness);
    console.log(`Backed up ${(bytes / MiB).toFixed(1)} MiB to ${target}.`);
  } catch (error) {
    const own = made
      ? [target]
      : readdirSync(target).flatMap((name) => (name === "lost+found" ? [] : join(target, name)));
    for (const path of own) rmSync(path, { recursive: true });
    throw error;
  }
  if (!existsSync(join(target, "secret.key")))
    console.log("It lacks the server's --secret-key-file, which a restored server needs too.");
  // The holds end with us.
  process.exit(0);
}

export async function restoreFrom(place: string, flags: Flags): Promise<void> {
  prepareDataDir(flags.dataDir);
  for (const role of ["storage-node", "daemon"] as const) await lockRole(flags.dataDir, role);
  const { started_at } = await restore(resolve(place), placesOf(flags));
  console.log(`Restored ${flags.dataDir} as of ${started_at}. Start "troved serve" on it.`);
}
