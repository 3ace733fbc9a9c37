import { createReadStream, lstatSync, readdirSync, readlinkSync, statSync } from "node:fs";
import { readFile } from "node:fs/promises";
import { basename, join, posix } from "node:path";
import type { Command } from "commander";
import { MiB, SCRIPT_MAX_BYTES, UPLOAD_MAX_BYTES } from "../../../proto/wire/limits.js";
import type { TroveClient } from "../../sdk/client.js";
import { quote } from "../../sdk/exec.js";
import { relativePath, ROOT } from "../../sdk/paths.js";
import { counted, formatBytes } from "../../sdk/summary.js";
import { answer, clientOf, define, type Common } from "../context.js";
import { copyAll, type Copy } from "../copy.js";
import { CliError, Exit } from "../failure.js";
import type { Progress } from "../progress.js";
import { note, say, styled } from "../terminal.js";

interface Plan {
  copies: Copy[];
  /** Commands for what an upload cannot carry: links, empty directories and the right to execute. */
  fixes: string[];
}

export function addPut(program: Command): void {
  define(program, "put <local> [remote]", "upload a file or a directory", "namespace", "json")
    .option("-r, --recursive", "accepted for habit's sake; a directory is always copied whole")
    .action(async (local: string, remote: string | undefined, options: Common, command: Command) => {
      const client = clientOf(command);
      const stats = statSync(local, { throwIfNoEntry: false });
      if (!stats) throw new CliError(`${local} does not exist`, Exit.usage);
      if (!stats.isFile() && !stats.isDirectory())
        throw new CliError(`${local} is no regular file`, Exit.usage);
      const isInto = remote === undefined || remote.endsWith("/") || relativePath(remote) === "";
      const name = isInto && basename(local) !== ".." ? basename(local) : ".";
      const path = posix.join(ROOT, relativePath(remote ?? ""), name);

      const plan: Plan = { copies: [], fixes: [] };
      if (stats.isDirectory()) addDirectory(plan, local, path);
      else plan.copies.push({ from: local, to: path, bytes: stats.size });
      try {
        await copyAll(plan.copies, (copy, progress) => upload(client, copy, progress));
      } catch (error) {
        if (error instanceof CliError) await runAll(client, plan.fixes).catch(() => {});
        throw error;
      }
      await runAll(client, plan.fixes);

      const size_bytes = plan.copies.reduce((sum, { bytes }) => sum + bytes, 0);
      const files = stats.isDirectory() ? `${counted(plan.copies.length, "file")}, ` : "";
      answer(options, { path, size_bytes, file_count: plan.copies.length }, () =>
        say(styled("green", `uploaded ${path}  (${files}${formatBytes(size_bytes)})`)),
      );
    });
}

function addDirectory(plan: Plan, local: string, remote: string): void {
  const names = readdirSync(local);
  if (names.length === 0) plan.fixes.push(`mkdir -p ${quote(remote)}`);
  for (const name of names) {
    const [from, to] = [join(local, name), `${remote}/${name}`];
    const stats = lstatSync(from, { throwIfNoEntry: false });
    if (stats?.isDirectory()) {
      addDirectory(plan, from, to);
    } else if (stats?.isSymbolicLink()) {
      plan.fixes.push(`mkdir -p ${quote(remote)} && ln -sfT -- ${quote(readlinkSync(from))} ${quote(to)}`);
    } else if (!stats || stats.isFile()) {
      // Without `stats`, its name is not UTF-8, which its upload reports.
      plan.copies.push({ from, to, bytes: stats?.size ?? 0 });
      if (stats && stats.mode & 0o100) plan.fixes.push(`chmod +x ${quote(to)}`);
    } else {
      note(styled("yellow", `skipped ${from}: it is no regular file`));
    }
  }
}

async function upload(client: TroveClient, { from, to, bytes }: Copy, progress: Progress): Promise<unknown> {
  if (bytes > UPLOAD_MAX_BYTES)
    throw new Error(`${from} is over the limit of ${formatBytes(UPLOAD_MAX_BYTES)} for one file`);
  if (bytes > MiB) return client.upload(to, progress.watch(createReadStream(from, { highWaterMark: MiB })));
  const content = await readFile(from).catch((error: unknown) => {
    throw from.includes("\ufffd") ? new Error("its name is not UTF-8") : error;
  });
  await client.upload(to, content);
  return progress.add(bytes, 0);
}

async function runAll(client: TroveClient, fixes: string[]): Promise<void> {
  for (let next = 0; next < fixes.length;) {
    let script = "failed=0\n";
    // A character takes up to three bytes.
    while (next < fixes.length && script.length < SCRIPT_MAX_BYTES / 16)
      script += `${fixes[next++]} || failed=1\n`;
    await client.exec(`${script}exit $failed`, { cwd: "." });
  }
}
