import { isUtf8 } from "node:buffer";
import type { Command } from "commander";
import { WRITE_MAX_BYTES } from "../../../proto/wire/limits.js";
import type { TroveClient } from "../../sdk/client.js";
import { orNull } from "../../sdk/errors.js";
import { everyItem } from "../../sdk/paging.js";
import { relativePath, ROOT } from "../../sdk/paths.js";
import { formatBytes } from "../../sdk/summary.js";
import type { FileInfo } from "../../sdk/types.js";
import { answer, clientOf, define, type Common } from "../context.js";
import { CliError } from "../failure.js";
import { confirm, readStdin } from "../input.js";
import { localTime, note, passOn, say, styled } from "../terminal.js";

type Options = Common & { long?: boolean; stdin?: boolean; checkpoint?: string };

export function entriesOf(
  client: TroveClient,
  path: string,
  { checkpoint }: Options,
): AsyncGenerator<FileInfo> {
  return everyItem("entries", async (cursor) => {
    const entries = await client.listDir(path, { cursor, checkpoint });
    return { entries, next_cursor: entries.next_cursor };
  });
}

export function addFileCommands(program: Command): void {
  define(program, "ls [path]", "list a directory", "namespace", "json")
    .option("-l, --long", "with sizes and times")
    .option("--checkpoint <id>", "as it was then")
    .action(ls);
  define(program, "cat <path>", "print a text file", "namespace")
    .option("--checkpoint <id>", "as it was then")
    .action(cat);
  define(program, "write <path> [text]", "write a text file", "namespace", "json")
    .option("--stdin", "take the text from standard input")
    .action(write);
  define(program, "rm <paths...>", "delete files, or whole directories", "namespace", "yes", "json").action(
    rm,
  );
}

async function ls(path: string | undefined, options: Options, command: Command): Promise<void> {
  const entries: FileInfo[] = [];
  for await (const entry of entriesOf(clientOf(command), path ?? ROOT, options)) entries.push(entry);
  answer(options, { entries, truncated: false }, () => {
    if (entries.length === 0) note(styled("dim", "(empty)"));
    for (const { name, is_dir, size_bytes, modified_at } of entries) {
      const facts = `${(is_dir ? "-" : formatBytes(size_bytes ?? 0)).padStart(10)}  ${localTime(modified_at)}  `;
      say(options.long ? facts : "", is_dir ? styled("blue", `${name}/`) : name);
    }
  });
}

async function cat(path: string, { checkpoint }: Options, command: Command): Promise<void> {
  const client = clientOf(command);
  const file = await client.readFile(path, { checkpoint });
  if (file.content === null)
    throw new CliError(`${file.path} is binary (${formatBytes(file.size_bytes)}); use trove get`);
  const pieces = file.truncated ? await client.download(path, { checkpoint }) : [Buffer.from(file.content)];
  for await (const piece of pieces) await passOn(process.stdout, piece);
}

async function write(
  path: string,
  text: string | undefined,
  options: Options,
  command: Command,
): Promise<void> {
  if ((text === undefined) === !options.stdin)
    throw new CliError("give the text either as an argument or with --stdin");
  const client = clientOf(command);
  const bytes = text === undefined ? await readStdin(WRITE_MAX_BYTES, "use trove put") : Buffer.from(text);
  if (!isUtf8(bytes)) throw new CliError("the input is not UTF-8 text; use trove put");
  const file = await client.write(path, bytes.toString());
  answer(options, file, () => say(styled("green", `wrote ${file.path}  (${formatBytes(file.size_bytes)})`)));
}

async function rm(paths: string[], options: Options, command: Command): Promise<void> {
  const client = clientOf(command);
  if (paths.some((path) => path !== "" && relativePath(path) === ""))
    await confirm(`delete everything in ${client.namespace}?`, options);
  else if (paths.length > 1) await confirm(`delete ${paths.length} paths?`, options);
  for (const path of paths) {
    const deleted = await orNull(client.delete(path));
    if (deleted === null) note(styled("yellow", `not found: ${path}`));
    else answer(options, { deleted }, () => say(`deleted ${deleted}`));
  }
}
