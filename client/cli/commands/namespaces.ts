import type { Command } from "commander";
import { everyItem } from "../../sdk/paging.js";
import { counted, formatBytes } from "../../sdk/summary.js";
import type { NamespaceInfo } from "../../sdk/types.js";
import { answer, clientOf, define, unboundClientOf, type Common } from "../context.js";
import { confirm } from "../input.js";
import { localTime, note, say, sayTable, styled } from "../terminal.js";

export function addNamespaceCommands(program: Command): void {
  define(program, "fork <name>", "copy the namespace to a new one, at once", "namespace", "json")
    .option("--checkpoint <id>", "as it was then")
    .action(async (name: string, options: Common & { checkpoint?: string }, command: Command) => {
      const client = clientOf(command);
      const fork = await client.fork(name, { checkpoint: options.checkpoint });
      const size = `${counted(fork.file_count, "file")}, ${formatBytes(fork.size_bytes)}`;
      answer(options, fork, () => say(styled("green", `forked ${client.namespace} to ${name}  (${size})`)));
    });

  const group = program.command("namespaces").description("the namespaces that the key may use");
  define(group, "list", "list them", "json").action(list);
  define(group, "delete <name>", "delete one, with its checkpoints and snapshots", "yes").action(
    async (name: string, options: Common, command: Command) => {
      const client = unboundClientOf(command);
      await confirm(`delete ${name} for good, with its checkpoints and snapshots?`, options);
      await client.deleteNamespace(name);
      say(`deleted ${name}`);
    },
  );
}

async function list(options: Common, command: Command): Promise<void> {
  const client = unboundClientOf(command);
  const namespaces: NamespaceInfo[] = [];
  for await (const one of everyItem("namespaces", (cursor) => client.listNamespaces({ cursor, limit: 1000 })))
    namespaces.push(one);
  answer(options, { namespaces }, () => {
    if (namespaces.length === 0) return note(styled("dim", "(none; the first write or command makes one)"));
    sayTable(
      ["NAMESPACE", "FILES", "SIZE", "CREATED"],
      namespaces.map((one) => [
        one.name,
        `${one.file_count}`,
        formatBytes(one.size_bytes),
        localTime(one.created_at),
      ]),
    );
  });
}
