import { closeSync, existsSync, fsyncSync, mkdirSync, openSync, readdirSync, readFileSync } from "node:fs";
import { renameSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";

export const FORMAT_VERSION = 1;

/** Checks that this release can open the store, touching nothing. */
export function checkFormat(directory: string): void {
  const file = join(directory, "FORMAT");
  if (!existsSync(file)) throw new Error(`there is no store in ${directory}`);
  const found = readFileSync(file, "utf8").trim();
  if (found === `${FORMAT_VERSION}`) return;
  const shown = JSON.stringify(found.slice(0, 20));
  throw new Error(`the store in ${directory} has format ${shown}; this release reads ${FORMAT_VERSION}`);
}

/** As `checkFormat`, but starts a store in a directory that is empty or missing. */
export function ensureFormat(directory: string): void {
  const file = join(directory, "FORMAT");
  if (existsSync(file)) return checkFormat(directory);
  mkdirSync(directory, { recursive: true, mode: 0o700 });
  if (readdirSync(directory).some((name) => name !== "FORMAT.new")) {
    throw new Error(`${directory} holds files but no FORMAT, so it is not a store`);
  }
  writeFileSync(`${file}.new`, `${FORMAT_VERSION}\n`, { flush: true });
  renameSync(`${file}.new`, file);
  syncDirectory(directory);
  syncDirectory(dirname(directory));
}

export function syncDirectory(directory: string): void {
  const fd = openSync(directory, "r");
  try {
    fsyncSync(fd);
  } finally {
    closeSync(fd);
  }
}
