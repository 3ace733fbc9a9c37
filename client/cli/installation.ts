import { readFileSync } from "node:fs";
import { fileURLToPath } from "node:url";

/** The package's root, from this file's place in dist/. */
const ROOT = new URL("../../../", import.meta.url);

export const MCP_PROGRAM = fileURLToPath(new URL("bin/trove-mcp.js", ROOT));
export const VERSION = (
  JSON.parse(readFileSync(new URL("package.json", ROOT), "utf8")) as { version: string }
).version;
