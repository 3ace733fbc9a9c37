import { createReadStream, statSync } from "node:fs";
import type { Command } from "commander";
import { counted, formatBytes } from "../../sdk/summary.js";
import type { Snapshot } from "../../sdk/types.js";
import { answer, clientOf, define, type Common } from "../context.js";
import { confirm } from "../input.js";
import { requireFree, saveAs } from "../local-file.js";
import { Progress } from "../progress.js";
import { localTime, note, say, sayTable, styled } from "../terminal.js";

type Options = Common & { label?: string; force?: boolean };

export function addSnapshotCommands(program: Command): void {
  const group = program.command("snapshot").description("tarballs of a namespace, kept for 30 days");
  define(group, "create", "take one", "namespace", "json")
    .option("--label <text>", "a name for it")
    .action(async (options: Options, command: Command) =>
      sayMade(await clientOf(command).createSnapshot(options.label), options),
    );
  define(group, "list", "list them, newest first", "namespace", "json").action(list);
  define(group, "restore <id>", "replace all files with a snapshot's", "namespace", "yes").action(restore);
  define(group, "delete <id>", "delete one", "namespace", "yes").action(remove);
  define(group, "download <id> [file]", "save one as a .tar.gz", "namespace")
    .option("-f, --force", "replace the local file")
    .action(download);
  define(group, "import <file>", "store a .tar or .tar.gz as a snapshot", "namespace", "json")
    .option("--label <text>", "a name for it")
    .action(upload);
}

function sayMade(snapshot: Snapshot, options: Options): void {
  answer(options, snapshot, () =>
    say(styled("green", `created ${snapshot.snapshot_id}  (${formatBytes(snapshot.size_bytes)})`)),
  );
}

async function list(options: Options, command: Command): Promise<void> {
  const snapshots = await clientOf(command).listSnapshots();
  answer(options, { snapshots }, () => {
    if (snapshots.length === 0) return note(styled("dim", "(none; trove snapshot create takes one)"));
    sayTable(
      ["SNAPSHOT", "CREATED", "SIZE", "LABEL"],
      snapshots.map((one) => [
        one.snapshot_id,
        localTime(one.created_at),
        formatBytes(one.size_bytes),
        one.label ?? "-",
      ]),
    );
  });
}

async function restore(id: string, options: Options, command: Command): Promise<void> {
  const client = clientOf(command);
  await confirm(`replace all files in ${client.namespace} with ${id}?`, options);
  say(styled("green", `restored ${counted(await client.restoreSnapshot(id), "file")} from ${id}`));
}

async function remove(id: string, options: Options, command: Command): Promise<void> {
  const client = clientOf(command);
  await confirm(`delete ${id}?`, options);
  await client.deleteSnapshot(id);
  say(`deleted ${id}`);
}

async function download(
  id: string,
  file: string | undefined,
  options: Options,
  command: Command,
): Promise<void> {
  const path = file ?? `${id}.tar.gz`;
  requireFree(path, options);
  await saveAs(path, await clientOf(command).downloadSnapshot(id));
  say(styled("green", `saved ${path}`));
}

async function upload(file: string, options: Options, command: Command): Promise<void> {
  const client = clientOf(command);
  const stats = statSync(file);
  if (stats.isDirectory()) throw new Error(`${file} is a directory; trove put uploads one`);
  const progress = new Progress({ bytes: stats.size, files: 1 });
  const imported = client.importSnapshot(progress.watch(createReadStream(file)), { label: options.label });
  sayMade(await imported.finally(() => progress.clear()), options);
}
