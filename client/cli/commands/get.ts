import { mkdirSync, statSync } from "node:fs";
import { join, posix, sep } from "node:path";
import type { Command } from "commander";
import type { TroveClient } from "../../sdk/client.js";
import { TroveError } from "../../sdk/errors.js";
import { relativePath, ROOT } from "../../sdk/paths.js";
import { counted, formatBytes } from "../../sdk/summary.js";
import { answer, clientOf, define, type Common } from "../context.js";
import { copyAll, type Copy } from "../copy.js";
import { CliError } from "../failure.js";
import { requireFree, saveAs } from "../local-file.js";
import { passOn, say, styled } from "../terminal.js";
import { entriesOf } from "./files.js";

type Options = Common & { force?: boolean; stdout?: boolean; checkpoint?: string };

export function addGet(program: Command): void {
  define(program, "get <remote> [local]", "download a file or a directory", "namespace", "json")
    .option("-f, --force", "replace local files")
    .option("--stdout", "write a file's bytes to standard output")
    .option("--checkpoint <id>", "the files as they were then")
    .option("-r, --recursive", "accepted for habit's sake; a directory is always copied whole")
    .action(async (remote: string, local: string | undefined, options: Options, command: Command) => {
      const client = clientOf(command);
      const { checkpoint } = options;
      const path = ROOT + relativePath(remote);
      if (options.stdout) {
        for await (const piece of await client.download(path, { checkpoint }))
          await passOn(process.stdout, piece);
        return;
      }

      const isInto =
        !local || local.endsWith("/") || statSync(local, { throwIfNoEntry: false })?.isDirectory();
      const target = isInto ? join(local ?? ".", localName(posix.basename(relativePath(remote)))) : local;
      const bytes = await sizeOf(client, path, checkpoint);
      const copies: Copy[] = bytes === undefined ? [] : [{ from: path, to: target, bytes }];
      const directories = bytes === undefined ? new Map([[path, target]]) : new Map<string, string>();
      // Iterating a Map also visits what is added meanwhile.
      for (const [from, to] of directories) {
        for await (const entry of entriesOf(client, from, { checkpoint })) {
          const place = join(to, localName(entry.name));
          if (entry.is_dir) directories.set(entry.path, place);
          else copies.push({ from: entry.path, to: place, bytes: entry.size_bytes ?? 0 });
        }
      }
      for (const { to } of copies) requireFree(to, options);
      for (const directory of directories.values()) mkdirSync(directory, { recursive: true });
      await copyAll(copies, async ({ from, to }, progress) =>
        saveAs(to, progress.watch(await client.download(from, { checkpoint }))),
      );

      const size_bytes = copies.reduce((sum, copy) => sum + copy.bytes, 0);
      const files = bytes === undefined ? `${counted(copies.length, "file")}, ` : "";
      answer(options, { path, local: target, size_bytes, file_count: copies.length }, () =>
        say(styled("green", `downloaded ${path} to ${target}  (${files}${formatBytes(size_bytes)})`)),
      );
    });
}

/** Nothing for a directory. */
async function sizeOf(client: TroveClient, path: string, checkpoint?: string): Promise<number | undefined> {
  try {
    return (await client.readFile(path, { checkpoint })).size_bytes;
  } catch (error) {
    if (error instanceof TroveError && error.code === "not_a_file") return undefined;
    throw error;
  }
}

/** No name that a server gives may lead out of the target. */
function localName(name: string): string {
  if (name === ".." || name.includes("/") || name.includes(sep))
    throw new CliError(`cannot store a file named ${name}`);
  return name;
}
