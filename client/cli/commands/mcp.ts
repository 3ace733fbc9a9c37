import { existsSync } from "node:fs";
import { homedir } from "node:os";
import { dirname, join, resolve } from "node:path";
import { isDeepStrictEqual } from "node:util";
import { InvalidArgumentError, type Command } from "commander";
import { answer, define, profileOf, requireNamespace, type Common } from "../context.js";
import { CliError } from "../failure.js";
import { MCP_PROGRAM } from "../installation.js";
import { EntriesFile, isObject, type JsonObject } from "../json-file.js";
import { note, say, sayTable, styled } from "../terminal.js";

type Options = Common & { client?: string[]; name: string; dryRun?: boolean; checkUpdates?: boolean };

const SETTINGS_HOMES: Record<string, string> = {
  darwin: join(homedir(), "Library", "Application Support"),
  win32: process.env.APPDATA ?? join(homedir(), "AppData", "Roaming"),
};

/** Where each client lists its servers. The last belongs to a project, so it is written only when it is named. */
const CLIENTS: Record<string, string> = {
  "claude-desktop": join(
    SETTINGS_HOMES[process.platform] ?? join(homedir(), ".config"),
    "Claude",
    "claude_desktop_config.json",
  ),
  cursor: join(homedir(), ".cursor", "mcp.json"),
  "claude-code": resolve(".mcp.json"),
};
const NAMES = Object.keys(CLIENTS).join(", ");

/** By absolute paths, as a desktop program has no PATH to speak of. */
const LAUNCH = { command: process.execPath, args: [MCP_PROGRAM] };

export function addMcpCommands(program: Command): void {
  const group = program.command("mcp").description("give MCP clients a namespace");
  const add = (...args: Parameters<typeof define> extends [unknown, ...infer Rest] ? Rest : never): Command =>
    define(group, ...args).option("--name <name>", "the server's name in the client", "trove");
  const clientOption = [
    "--client <client>",
    `${NAMES}; may be repeated (default: those found)`,
    parseClient,
  ] as const;
  add("install", "add the server to clients, with the profile's key", "namespace")
    .option(...clientOption)
    .action(install);
  add("uninstall", "remove it")
    .option(...clientOption)
    .action(uninstall);
  add("status", "show which clients have it", "json")
    .option("--check-updates", "tell which start another installation than this one (default)", true)
    .option("--no-check-updates", "do not")
    .action(status);
  add("upgrade", "make the clients that have it start this installation", "json")
    .option("--dry-run", "only say what would change")
    .action(upgrade);
}

function parseClient(text: string, earlier: string[] = []): string[] {
  if (Object.hasOwn(CLIENTS, text.toLowerCase())) return [...earlier, text.toLowerCase()];
  throw new InvalidArgumentError(`Expected one of ${NAMES}.`);
}

const fileOf = (client: string): EntriesFile => new EntriesFile(CLIENTS[client]!, "mcpServers");
const isStale = ({ command, args }: JsonObject): boolean => !isDeepStrictEqual({ command, args }, LAUNCH);

function filesOf({ client }: Options): EntriesFile[] {
  const found = ["claude-desktop", "cursor"].filter((name) => existsSync(dirname(CLIENTS[name]!)));
  if (!client && found.length === 0)
    throw new CliError(`no MCP client was found; pass --client with one of ${NAMES}`);
  return (client ?? found).map(fileOf);
}

function install(options: Options, command: Command): void {
  const profile = profileOf(command);
  const namespace = requireNamespace(command, profile);
  const env = {
    TROVE_API_KEY: profile.api_key,
    TROVE_NAMESPACE: namespace,
    TROVE_BASE_URL: profile.base_url,
  };
  for (const file of filesOf(options)) {
    file.entries.set(options.name, { ...LAUNCH, env });
    file.save();
    say(styled("green", `added '${options.name}' to ${file.path}, for the namespace ${namespace}`));
  }
  note(
    "That file now holds the key, so keep it out of version control. Quit the client fully and start it again.",
  );
}

function uninstall(options: Options): void {
  for (const file of filesOf(options)) {
    const wasThere = file.entries.delete(options.name);
    if (wasThere) file.save();
    say(
      wasThere ? `removed '${options.name}' from ${file.path}` : `'${options.name}' is not in ${file.path}`,
    );
  }
}

function status(options: Options): void {
  const clients = Object.entries(CLIENTS).map(([client, path]) => {
    const found = fileOf(client).entries.get(options.name);
    const entry = isObject(found) ? found : undefined;
    const namespace = isObject(entry?.env) ? entry.env.TROVE_NAMESPACE : null;
    const stale = Boolean(options.checkUpdates && entry && isStale(entry));
    return {
      client,
      path,
      config_exists: existsSync(path),
      configured: !!entry,
      namespace,
      command: entry?.command ?? null,
      stale,
    };
  });
  const rows = clients.map(({ client, path, configured, namespace, stale }) => [
    client,
    stale
      ? styled("yellow", "needs trove mcp upgrade")
      : configured
        ? styled("green", "installed")
        : "not installed",
    typeof namespace === "string" ? namespace : "-",
    path,
  ]);
  answer(options, { server_name: options.name, clients }, () =>
    sayTable(["CLIENT", "STATE", "NAMESPACE", "FILE"], rows),
  );
}

function upgrade(options: Options): void {
  const results = Object.keys(CLIENTS).flatMap((client) => {
    const file = fileOf(client);
    const entry = file.entries.get(options.name);
    if (!isObject(entry)) return [];
    const ran = isStale(entry) && !options.dryRun;
    file.entries.set(options.name, { ...entry, ...LAUNCH });
    if (ran) file.save();
    const message = !isStale(entry)
      ? "is up to date"
      : `${ran ? "now starts" : "would start"} ${MCP_PROGRAM}`;
    return { client, ran, succeeded: true, message };
  });
  if (results.length === 0) throw new CliError(`no client has '${options.name}'; run trove mcp install`);
  answer(options, { results, dry_run: Boolean(options.dryRun) }, () =>
    results.forEach(({ client, message }) => say(`${client} ${message}`)),
  );
}
