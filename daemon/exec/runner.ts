import { setTimeout as delay } from "node:timers/promises";
import { create } from "@bufbuild/protobuf";
import { ConnectError, type CallOptions } from "@connectrpc/connect";
import { CommandResultSchema, Limit, type CommandResult } from "../../proto/gen/troved/v1/exec_pb.js";
import { refusal } from "../../proto/wire/errors.js";
import { KILLED_EXIT_CODE } from "../sandbox/protocol.js";
import type { OutputSink, Sandbox } from "../sandbox/sandbox.js";
import type { Admission } from "./admission.js";
import type { CheckedCommand } from "./check-command.js";
import { Completion } from "./completion.js";
import { namespaceKey, type Grant, type Lease } from "./mount-session.js";
import type { SessionKeeper } from "./session-keeper.js";

const LIMITS = { memory: Limit.MEMORY, processes: Limit.PROCESSES };

export interface Job {
  grant: Grant;
  command: CheckedCommand;
  sink: OutputSink;
  /** The signal ends the command. The headers go to the storage node. */
  call: CallOptions;
}

export interface RunningCommand {
  /** Settles when no process is left, the sink has all the output, and the command's writes are durable. */
  result: Promise<CommandResult>;
  /** Sends output again after the sink was full. */
  resume: () => void;
}

/** Takes a command from admission to its durable end, whether or not its caller is still listening. */
export class CommandRunner {
  private isDraining = false;

  constructor(
    private readonly sessions: SessionKeeper,
    private readonly admission: Admission,
  ) {}

  async start(job: Job): Promise<RunningCommand> {
    if (this.isDraining) throw refusal("unavailable", "the server is stopping");
    const release = await this.admission.admit(namespaceKey(job.grant.namespace), job.call.signal);
    let lease: Lease;
    try {
      const call = { ...job.call, signal: undefined };
      lease = await this.sessions.current().lease(job.grant, job.command, call);
    } catch (error) {
      release();
      throw error;
    }
    const result = runToEnd(lease, job).finally(release);
    // A streaming caller may hang up before it comes to the result.
    result.catch(() => {});
    return { result, resume: () => lease.sandbox.resume() };
  }

  /** Refuses new commands, and resolves when the running ones have ended or `timeoutMs` has passed. */
  async drain(timeoutMs: number): Promise<void> {
    this.isDraining = true;
    const deadlineMs = performance.now() + timeoutMs;
    while (!this.admission.isIdle && performance.now() < deadlineMs) await delay(10);
  }
}

async function runToEnd(lease: Lease, job: Job): Promise<CommandResult> {
  const { signal } = job.call;
  const completion = new Completion(job.command);
  const sink: OutputSink = (stream, data) => {
    completion.note(stream, data);
    return job.sink(stream, data);
  };
  const result = await supervise(lease.sandbox, { ...job, sink }).catch(async (error: unknown) => {
    await lease.end();
    throw error;
  });
  const cancellation = signal?.aborted && cancellationOf(signal);
  const { changes, changesTruncated, checkpointId } = await lease.end(
    completion.data(result, !!cancellation),
  );
  if (cancellation) throw cancellation;
  return { ...result, changes, changesTruncated, checkpointId };
}

/** A gRPC deadline or a revocation aborts the signal too, with an error that says so. */
function cancellationOf(signal: AbortSignal): Error {
  if (signal.reason instanceof ConnectError) return signal.reason;
  return refusal("canceled", "the call was canceled, which ended its command");
}

async function supervise(sandbox: Sandbox, { command, sink, call: { signal } }: Job): Promise<CommandResult> {
  if (signal?.aborted) {
    sandbox.discard();
    throw cancellationOf(signal);
  }
  let isLate = false;
  const kill = (): void => sandbox.kill();
  const timeout = setTimeout(() => {
    isLate = true;
    kill();
  }, command.timeoutMs);
  signal?.addEventListener("abort", kill);
  const startMs = performance.now();
  try {
    const { exitCode, killedBy } = await sandbox.run(sink);
    const durationMs = Math.round(performance.now() - startMs);
    // A command that ended by itself just as its time ran out keeps its own result.
    return create(CommandResultSchema, {
      exitCode,
      durationMs,
      timedOut: isLate && exitCode === KILLED_EXIT_CODE && !killedBy,
      killedBy: killedBy && LIMITS[killedBy],
    });
  } finally {
    clearTimeout(timeout);
    signal?.removeEventListener("abort", kill);
  }
}
