import { isUtf8 } from "node:buffer";
import type { Command } from "commander";
import { STDIN_MAX_BYTES } from "../../../proto/wire/limits.js";
import type { TroveClient } from "../../sdk/client.js";
import { TroveTimeoutError } from "../../sdk/errors.js";
import { counted } from "../../sdk/summary.js";
import type { ExecOptions, ExecOutcome } from "../../sdk/types.js";
import { assignment, span } from "../arguments.js";
import { clientOf, define, type Common } from "../context.js";
import { CliError } from "../failure.js";
import { readStdin } from "../input.js";
import { note, passOn, sayJson, styled } from "../terminal.js";
import { changeLine } from "./history.js";

type Options = Common & Pick<ExecOptions, "env" | "cwd" | "dryRun"> & { stdin: boolean; timeout?: number };

/** Options that may follow the command, each with how many words it has. */
const TROVES_OPTIONS: Record<string, number> = { "-n": 2, "--namespace": 2, "--json": 1, "--no-stdin": 1 };

export function addRun(program: Command): void {
  define(program, "run <command...>", "run a shell command, and exit as it does", "namespace", "json")
    .option("--no-stdin", "do not pass piped input on")
    .option("--dry-run", "run it on a private fork, and list what it would change")
    .option("--timeout <span>", "such as 90s or 5m (default: 30s)", span)
    .option("-e, --env <name=value>", "a variable for this command; may be repeated", assignment)
    .option("--cwd <dir>", "where it starts")
    .passThroughOptions()
    .action(async (words: string[], _options: unknown, command: Command) => {
      const script = takeTrailingOptions(words, command).join(" ").trim();
      if (script === "") throw new CliError("the command is empty");
      const { json, stdin, timeout, env, cwd, dryRun } = command.opts<Options>();
      const client = clientOf(command);
      const options = { stdin: stdin ? await pipedText() : undefined, timeoutMs: timeout, env, cwd, dryRun };
      process.exitCode = (await (json ? runWhole : runStreamed)(client, script, options)).exit_code;
    });
}

/**
 * Words after the first are the command's, so that `trove run head -n 3 a` works. But Trove's CLI takes its options at
 * the end too, and after a quoted command nothing else can be meant. `--` turns both off.
 */
function takeTrailingOptions(words: string[], command: Command): string[] {
  if (process.argv.at(-words.length - 1) === "--") return words;
  let end = /\s/.test(words[0]!) && words[1]?.startsWith("-") ? 1 : words.length;
  for (let length = 1; length <= 2 && end - length >= 1; length++) {
    if (TROVES_OPTIONS[words[end - length]!] === length) [end, length] = [end - length, 0];
  }
  const { operands, unknown } = command.parseOptions(words.slice(end));
  return [...words.slice(0, end), ...operands, ...unknown];
}

async function pipedText(): Promise<string | undefined> {
  if (process.stdin.isTTY) return undefined;
  const advice = "upload it with trove put, or pass --no-stdin";
  const bytes = await readStdin(STDIN_MAX_BYTES, advice);
  if (!isUtf8(bytes)) throw new CliError(`the input is not UTF-8 text; ${advice}`);
  return bytes.toString() || undefined;
}

async function runWhole(client: TroveClient, script: string, options: ExecOptions): Promise<ExecOutcome> {
  const result = await client.execDetailed(script, options).catch((error: unknown) => {
    if (!(error instanceof TroveTimeoutError) || !error.result) throw error;
    sayJson(error.result);
    throw timedOut(error.result);
  });
  sayJson(result);
  return result;
}

async function runStreamed(client: TroveClient, script: string, options: ExecOptions): Promise<ExecOutcome> {
  let outcome: ExecOutcome | undefined;
  for await (const event of client.execStream(script, options)) {
    if (event.type !== "result")
      await passOn(
        process[event.type],
        event.data_base64 ? Buffer.from(event.data_base64, "base64") : Buffer.from(event.data),
      );
    else if (event.timed_out) throw timedOut(event);
    else outcome = event;
  }
  const { killed_by, changes, changes_truncated } = outcome!;
  if (killed_by) note(styled("red", `trove: the command was killed at its limit on ${killed_by}`));
  if (options.dryRun) {
    const more = changes_truncated ? "more than " : "";
    note(styled("yellow", `dry run: ${more}${counted(changes.length, "change")}, and nothing was kept`));
    for (const change of changes) note(changeLine(change));
  }
  return outcome!;
}

function timedOut({ duration_ms }: ExecOutcome): Error {
  return new CliError(
    `the command timed out after ${(duration_ms / 1000).toFixed(1)} s; --timeout gives it longer`,
  );
}
