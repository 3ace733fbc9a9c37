import { chmodSync, mkdirSync, openSync } from "node:fs";
import { join } from "node:path";
import { messageOf } from "../../proto/wire/message.js";
import type { RoleName } from "../../proto/wire/role.js";
import { runTool } from "./tool.js";

/** Long enough for the processes of a server that was just killed to be gone. */
const LOCK_WAIT_SECONDS = 2;
const LOCK_HELD_EXIT_CODE = 75;

/** Makes the data directory, and closes it to other users: it holds every tenant's files. */
export function prepareDataDir(dataDir: string): void {
  try {
    mkdirSync(join(dataDir, "run"), { recursive: true });
    chmodSync(dataDir, 0o700);
  } catch (error) {
    throw new Error(`cannot use --data-dir ${dataDir}: ${messageOf(error)}`, { cause: error });
  }
}

/** Claims a role's part of the data directory. The claim lasts while any process holds the descriptor. */
export async function lockRole(dataDir: string, role: RoleName): Promise<number> {
  const fd = openSync(join(dataDir, "run", `${role}.lock`), "a", 0o600);
  const args = ["--wait", `${LOCK_WAIT_SECONDS}`, "--conflict-exit-code", `${LOCK_HELD_EXIT_CODE}`, "0"];
  const { exitCode, problem } = await runTool("flock", args, fd);
  if (exitCode === LOCK_HELD_EXIT_CODE) throw new Error(`another server is already using ${dataDir}`);
  if (problem) throw new Error(`cannot lock ${dataDir}: ${problem}`);
  return fd;
}
