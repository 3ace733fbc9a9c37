import type { Connection } from "./connection.js";
import { errorOf, TroveError } from "./errors.js";
import { framesOf } from "./server-events.js";
import type { ExecEvent, ExecOptions, ExecResult } from "./types.js";

/** Node's `fetch` gives up on an answer after 5 minutes, so a command that may take longer is streamed. */
const WHOLE_MAX_MS = 240_000;
/** For the wait for a place, and for the disk. */
const MARGIN_MS = 30_000;
/** As much of each end of a stream as the server keeps by default. */
const KEPT_CHARS = 512 * 1024;

function bodyOf(command: string, { stdin, env, cwd, timeoutMs, dryRun }: ExecOptions): object {
  return { command, stdin, env, cwd, timeout_ms: timeoutMs, dry_run: dryRun };
}

export function run(connection: Connection, command: string, options: ExecOptions): Promise<ExecResult> {
  const { timeoutMs = 30_000, signal } = options;
  if (timeoutMs > WHOLE_MAX_MS) return gather(stream(connection, command, options));
  const call = { method: "POST", json: bodyOf(command, options), signal, timeoutMs: timeoutMs + MARGIN_MS };
  return connection.json<ExecResult>("/v1/exec", "exit_code", call);
}

export async function* stream(
  connection: Connection,
  command: string,
  options: ExecOptions,
): AsyncGenerator<ExecEvent> {
  const call = { method: "POST", json: bodyOf(command, options), signal: options.signal };
  let isOver = false;
  for await (const { event, data } of framesOf(connection, "/v1/exec/stream", call)) {
    isOver ||= event === "result";
    if (event === "stdout" || event === "stderr" || event === "result") yield data as ExecEvent;
  }
  if (!isOver) throw connection.lost("the command's output ended without a result");
}

async function gather(events: AsyncIterable<ExecEvent>): Promise<ExecResult> {
  const output = { stdout: "", stderr: "", stdout_truncated: false, stderr_truncated: false };
  const trim = (name: "stdout" | "stderr", pastChars: number): void => {
    if (output[name].length <= pastChars) return;
    output[name] = output[name].slice(0, KEPT_CHARS) + output[name].slice(-KEPT_CHARS);
    output[`${name}_truncated`] = true;
  };
  for await (const event of events) {
    if (event.type !== "result") {
      output[event.type] += event.data;
      trim(event.type, 8 * KEPT_CHARS);
      continue;
    }
    for (const name of ["stdout", "stderr"] as const) trim(name, 2 * KEPT_CHARS);
    const { exit_code, duration_ms, killed_by, changes, changes_truncated, checkpoint_id } = event;
    const result = {
      exit_code,
      ...output,
      duration_ms,
      killed_by,
      changes,
      changes_truncated,
      checkpoint_id,
    };
    if (!event.timed_out) return result;
    throw errorOf(408, {
      ...result,
      code: "timeout",
      detail: `the command timed out after ${duration_ms} ms`,
    });
  }
  throw new TroveError("a stream ends with its result");
}

export function quote(word: string): string {
  return `'${word.replaceAll("'", `'\\''`)}'`;
}

/**
 * One command that runs the steps in one shell, up to the first that fails. Any but the plainest step is parsed by
 * itself, so that no comment, here-document or stray quote in it reaches into the next.
 */
export function chain(steps: readonly string[]): string {
  if (typeof steps === "string" || steps.length === 0)
    throw new TroveError("a chain needs a list of commands");
  return steps
    .map((step) => (/^[\w./][\w ./=:,@%+-]*$/.test(step) ? step : `eval -- ${quote(step)}`))
    .join(" && ");
}
