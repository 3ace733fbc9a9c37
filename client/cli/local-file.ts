import { randomUUID } from "node:crypto";
import { createWriteStream, lstatSync, mkdirSync, rmSync } from "node:fs";
import { rename, rm } from "node:fs/promises";
import { dirname, join } from "node:path";
import { pipeline } from "node:stream/promises";
import { CliError } from "./failure.js";

const drafts = new Set<string>();
process.on("exit", () => drafts.forEach((draft) => rmSync(draft, { force: true })));

export function requireFree(path: string, { force }: { force?: boolean }): void {
  if (!force && lstatSync(path, { throwIfNoEntry: false }))
    throw new CliError(`${path} exists; --force replaces it`);
}

/** A download that is cut off leaves what was there. */
export async function saveAs(path: string, pieces: AsyncIterable<Uint8Array>): Promise<void> {
  mkdirSync(dirname(path), { recursive: true });
  const draft = join(dirname(path), `.trove-${randomUUID()}`);
  drafts.add(draft);
  try {
    await pipeline(pieces, createWriteStream(draft, { flags: "wx" }));
    await rename(draft, path);
  } finally {
    await rm(draft, { force: true });
    drafts.delete(draft);
  }
}
