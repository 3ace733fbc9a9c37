// `trove-mcp`: one namespace as an MCP server on standard input and output.
import { serveStdio } from "@modelcontextprotocol/server/stdio";
import { messageOf } from "../../proto/wire/message.js";
import { TroveClient } from "../sdk/client.js";
import { createServer } from "./server.js";

const USAGE_EXIT_CODE = 2;

function clientFromEnvironment(): TroveClient {
  const [key, namespace, baseUrl] = ["API_KEY", "NAMESPACE", "BASE_URL"].map(
    (name) => process.env[`TROVE_${name}`]?.trim() || undefined,
  );
  if (!key || !namespace) throw new Error("set TROVE_API_KEY and TROVE_NAMESPACE, or run trove mcp install");
  return new TroveClient(key, namespace, { baseUrl });
}

try {
  const client = clientFromEnvironment();
  serveStdio(() => createServer(client));
} catch (error) {
  console.error(`trove-mcp: ${messageOf(error)}`);
  process.exitCode = USAGE_EXIT_CODE;
}
