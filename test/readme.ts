import { readFileSync } from "node:fs";
import { join } from "node:path";

/** The shell blocks under one of the README's headings. */
export function commandsUnder(heading: string) {
  const sections = readFileSync(join(import.meta.dirname, "../README.md"), "utf8").split(/^## /m);
  const section = sections.find((text) => text.startsWith(`${heading}\n`));
  return Array.from(section.matchAll(/^```sh\n(.*?)^```/gms), ([, block]) => block.trim());
}
