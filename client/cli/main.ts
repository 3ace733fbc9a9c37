import { Command, CommanderError } from "commander";
import { messageOf } from "../../proto/wire/message.js";
import { TroveError } from "../sdk/errors.js";
import { addCompletion } from "./commands/completion.js";
import { addEventCommands } from "./commands/events.js";
import { addFileCommands } from "./commands/files.js";
import { addGet } from "./commands/get.js";
import { addHistoryCommands } from "./commands/history.js";
import { addIdentityCommands } from "./commands/identity.js";
import { addKeyCommands } from "./commands/keys.js";
import { addLoginCommands } from "./commands/login.js";
import { addMcpCommands } from "./commands/mcp.js";
import { addNamespaceCommands } from "./commands/namespaces.js";
import { addPut } from "./commands/put.js";
import { addRun } from "./commands/run.js";
import { addSearchCommands } from "./commands/search.js";
import { addSnapshotCommands } from "./commands/snapshots.js";
import { addWebhookCommands } from "./commands/webhooks.js";
import { Exit, exitCodeOf } from "./failure.js";
import { VERSION } from "./installation.js";
import { note, styled } from "./terminal.js";

const GROUPS = {
  "Files and commands:": [addRun, addFileCommands, addPut, addGet],
  "Documents:": [addSearchCommands],
  "History:": [addHistoryCommands, addNamespaceCommands, addSnapshotCommands],
  "Workspace:": [addEventCommands, addKeyCommands, addWebhookCommands],
  "Set-up:": [addLoginCommands, addIdentityCommands, addMcpCommands, addCompletion],
};

const program = new Command("trove")
  .description("Files and sandboxed commands on a troved server")
  .version(VERSION)
  .option("--profile <name>", "the saved login to use")
  .option("--debug", "show an error's request id and stack")
  .enablePositionalOptions()
  .exitOverride();
for (const [heading, adders] of Object.entries(GROUPS)) {
  program.commandsGroup(heading);
  for (const add of adders) add(program);
}

// Hanging up ends a running command on the server.
process.on("SIGINT", () => process.exit(Exit.interrupted));
for (const stream of [process.stdout, process.stderr]) {
  stream.on("error", (error: NodeJS.ErrnoException) =>
    process.exit(error.code === "EPIPE" ? Exit.brokenPipe : Exit.failed),
  );
}

try {
  await program.parseAsync();
} catch (error) {
  if (error instanceof CommanderError) process.exitCode = error.exitCode === 0 ? 0 : Exit.usage;
  else report(error);
}

function report(error: unknown): void {
  process.exitCode = exitCodeOf(error);
  note(styled("red", "trove: "), messageOf(error));
  if (!program.opts<{ debug?: boolean }>().debug) return;
  if (error instanceof TroveError && error.requestId)
    note(`HTTP ${error.statusCode} ${error.code}, request ${error.requestId}`);
  if (error instanceof Error) for (const line of error.stack?.split("\n") ?? []) note(line);
}
