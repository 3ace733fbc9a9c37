import { setTimeout as delay } from "node:timers/promises";
import { refusal } from "../../proto/wire/errors.js";
import type { Actor, Happening } from "../../proto/wire/events.js";
import type { Launch, Output } from "./agent/protocol.js";
import { processEnded, processStarted } from "./happenings.js";
import type { Runtime } from "./runtime.js";
import type { ContextRecord } from "./sandbox-store.js";

const QUEUED_RUNS_MAX = 16;
const QUIET_MS = 50;
/** Between an interrupt and the kill of a REPL that does not heed it. */
const INTERRUPT_GRACE_MS = 5000;

export interface Streams {
  combined: Buffer;
  stdout: Buffer;
  stderr: Buffer;
  truncated: boolean;
}

export interface Finished {
  output: Streams;
  exitCode: number;
  checkpointId?: string;
}

export function piecesOf({ pieces }: Output): { stream: "stdout" | "stderr"; data: Buffer }[] {
  return pieces.map(([stream, data]) => ({
    stream: stream === "stderr" ? stream : "stdout",
    data: Buffer.from(`${data}`, "base64"),
  }));
}

function streamsOf(output: Output): Streams {
  const pieces = piecesOf(output);
  const join = (except?: string): Buffer =>
    Buffer.concat(pieces.filter(({ stream }) => stream !== except).map(({ data }) => data));
  return {
    combined: join(),
    stdout: join("stderr"),
    stderr: join("stdout"),
    truncated: Boolean(output.isCut),
  };
}

/** A context of the present runtime. */
export class LiveContext {
  /** Resolves when its start is recorded. */
  started: Promise<void> = Promise.resolve();
  /** Resolves when its end is. */
  readonly ended: Promise<void>;
  markEnded!: () => void;
  /** Ends the credit that a command has for the workspace's changes. */
  settle: () => Promise<string | undefined> = () => Promise.resolve(undefined);
  /** How many calls have yet to read its output. */
  readers = 0;
  private runs = 0;
  private queued = 0;
  private lastRun: Promise<unknown> = Promise.resolve();

  constructor(
    readonly record: ContextRecord,
    readonly launch: Launch,
    readonly runtime: Runtime,
    private readonly log: (happening: Happening) => Promise<unknown>,
  ) {
    this.ended = new Promise((resolve) => (this.markEnded = resolve));
  }

  get isIdleRepl(): boolean {
    return this.record.alias !== undefined && this.queued === 0;
  }

  async output(signal?: AbortSignal): Promise<Streams> {
    return streamsOf(
      await this.runtime.agent.call("output", { contextId: this.record.id, cursor: 0 }, signal),
    );
  }

  /** Its output from the oldest that is kept, until it has ended. A slow reader misses what is dropped meanwhile. */
  async *follow(signal: AbortSignal): AsyncGenerator<Output> {
    const { record, runtime } = this;
    for (let cursor = 0; ;) {
      const hadEnded = record.exit !== undefined;
      const output = await runtime.agent
        .call("output", { contextId: record.id, cursor, waits: true }, signal)
        .catch((error: unknown) => {
          // It was deleted, or has ended with the sandbox.
          if (signal.aborted || !(record.exit || runtime.isEnding)) throw error;
        });
      if (!output) return await this.ended;
      // Without this, an agent that answers at once would keep the daemon busy.
      if (output.pieces.length > 0) yield output;
      else if (!hadEnded) await Promise.race([this.ended, delay(QUIET_MS)]);
      if (hadEnded) return;
      cursor = Number(output.cursor);
    }
  }

  /** Waits for a command's end, and kills it when `limit` aborts. */
  async finish(limit: AbortSignal): Promise<Finished> {
    this.readers++;
    try {
      await whileAborting(limit, () => this.send("SIGKILL"), this.ended);
      const checkpointId = await this.settle();
      return { output: await this.output(), exitCode: this.record.exit!.code, checkpointId };
    } finally {
      this.readers--;
    }
  }

  /** Runs code in a REPL, after what is queued, and interrupts it when `limit` aborts. */
  run(code: string, actor: Actor, limit: AbortSignal): Promise<Finished> {
    if (this.queued >= QUEUED_RUNS_MAX)
      throw refusal("too_many_requests", `${QUEUED_RUNS_MAX} runs are waiting for this REPL`);
    this.queued++;
    const run = this.lastRun.then(() => this.runNow(code, actor, limit)).finally(() => this.queued--);
    this.lastRun = run.catch(() => {});
    return run;
  }

  private async runNow(code: string, actor: Actor, limit: AbortSignal): Promise<Finished> {
    const { record, runtime, launch } = this;
    if (limit.aborted) throw refusal("canceled", "the call ended before its turn");
    if (record.exit) throw refusal("process_finished", "the process has ended");
    const [run, sinceMs] = [++this.runs, Date.now()];
    // The REPL's own start stands for that of its first run.
    const [settle] = await Promise.all([
      runtime.credit(code.trim(), actor),
      run > 1 && this.log(processStarted(record, launch, run)).catch(() => {}),
    ]);
    let grace: NodeJS.Timeout | undefined;
    const interrupt = (): void => {
      this.send("SIGINT");
      grace = setTimeout(() => this.send("SIGKILL"), INTERRUPT_GRACE_MS);
    };
    const running = runtime.agent.call("run", { contextId: record.id, code }, runtime.signal);
    const answer = await whileAborting(limit, interrupt, running).finally(
      () => (clearTimeout(grace), settle()),
    );
    const [output, checkpointId] = [streamsOf(answer), await settle()];
    if (answer.exitCode === undefined)
      return this.ended.then(() => ({ output, checkpointId, exitCode: record.exit!.code }));
    const exitCode = answer.exitCode & 0xff;
    await this.log(
      processEnded(record, { ...output, code: exitCode, state: "running", sinceMs, extra: { run } }),
    );
    return { output, checkpointId, exitCode };
  }

  private send(signal: string): void {
    this.runtime.agent.call("signal", { contextId: this.record.id, signal }).catch(() => {});
  }
}

async function whileAborting<T>(signal: AbortSignal, onAbort: () => void, work: Promise<T>): Promise<T> {
  if (signal.aborted) onAbort();
  signal.addEventListener("abort", onAbort);
  return work.finally(() => signal.removeEventListener("abort", onAbort));
}
