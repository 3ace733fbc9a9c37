import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { onTestFinished } from "vitest";
import { openLmdbStores } from "./stores.js";

export function newDirectory() {
  const directory = mkdtempSync(join(tmpdir(), "troved-state-"));
  onTestFinished(() => rmSync(directory, { recursive: true }));
  return directory;
}

/** Real stores, which are closed and removed when the test ends. */
export async function openTestStores(maxEventsPerNamespace = Infinity) {
  const directory = newDirectory();
  const stores = await openLmdbStores(directory, { eventMaxCount: maxEventsPerNamespace });
  onTestFinished(() => stores.close());
  return { ...stores, directory };
}
