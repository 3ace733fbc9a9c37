import { constants } from "node:os";
import { refusal } from "../../proto/wire/errors.js";
import type { Actor, Happening } from "../../proto/wire/events.js";
import { quote } from "../sandbox/quote.js";
import type { Launch, Notice } from "./agent/protocol.js";
import { processEnded, processStarted } from "./happenings.js";
import type { LongLived } from "./lifecycle.js";
import { LiveContext } from "./live-context.js";
import type { Runtime } from "./runtime.js";
import type { ContextRecord } from "./sandbox-store.js";

export const CONTEXTS_MAX = { running: 64, ended: 32 };
/** For how long a background command is credited with the workspace's changes. */
const BACKGROUND_CREDIT_MS = 5000;

/** One sandbox's contexts: their records, which outlast its processes, and those of its present runtime. */
export class Contexts {
  private readonly live = new Map<string, LiveContext>();

  constructor(private readonly sandbox: Pick<LongLived, "record" | "save" | "log" | "onFailure">) {}

  get runningCount(): number {
    return this.records.filter(({ exit }) => !exit).length;
  }

  find(id: string): ContextRecord {
    const record = this.records.find((one) => one.id === id);
    if (record) return record;
    throw refusal("context_not_found", "there is no such context");
  }

  /** Nothing if it belongs to an earlier start of the sandbox. */
  liveOf(id: string): LiveContext | undefined {
    return this.live.get(this.find(id).id);
  }

  async start(runtime: Runtime, launch: Launch, actor: Actor, isAwaited: boolean): Promise<LiveContext> {
    const { contextId: id, alias, cwd, command } = launch;
    if ([...this.live.values()].filter(({ record }) => !record.exit).length >= CONTEXTS_MAX.running)
      throw refusal(
        "too_many_requests",
        `a sandbox may run ${CONTEXTS_MAX.running} contexts at once; delete one first`,
      );
    const record: ContextRecord = { id, alias, cwd, pid: 0, createdAtMs: Date.now() };
    const context = new LiveContext(record, launch, runtime, this.sandbox.log);
    const begin = async (): Promise<void> => {
      if (!alias) context.settle = await runtime.credit(describe(command), actor);
      record.pid = (await runtime.agent.call("start", launch)).pid >>> 0;
      this.sandbox.record.contexts = [...this.records.filter((one) => one.id !== id), record];
      this.forgetOldest();
      await this.sandbox.save(actor, processStarted(record, launch));
    };
    this.live.set(id, context);
    context.started = begin();
    await context.started.catch(async (error: unknown) => {
      if (!this.records.includes(record)) this.live.delete(id);
      await context.settle().catch(() => {});
      throw error;
    });
    if (!isAwaited) setTimeout(() => void context.settle().catch(() => {}), BACKGROUND_CREDIT_MS).unref();
    return context;
  }

  async restart(runtime: Runtime, launch: Launch, actor: Actor): Promise<LiveContext> {
    const old = this.liveOf(launch.contextId);
    await this.kill(launch.contextId);
    if (this.liveOf(launch.contextId) !== old)
      throw refusal("conflict", "another call is restarting this context");
    return this.start(runtime, launch, actor, false);
  }

  async remove(id: string): Promise<void> {
    await this.kill(id);
    this.forget(id);
    await this.sandbox.save(undefined);
  }

  noteExit({ contextId, exitCode, signal, stdout, stderr }: Extract<Notice, { type: "exited" }>): void {
    const context = this.live.get(contextId);
    if (!context) return;
    const { record } = context;
    const previews = {
      stdout: Buffer.from(`${stdout}`, "base64"),
      stderr: Buffer.from(`${stderr}`, "base64"),
    };
    const name = signal && Object.hasOwn(constants.signals, signal) ? `${signal}` : undefined;
    const finish = async (): Promise<void> => {
      // If this fails, so does the call that waits for the command.
      await context.settle().catch(() => {});
      if (record.exit) return;
      record.exit = {
        code: exitCode & 0xff,
        state: name === "SIGKILL" ? "killed" : name ? "crashed" : "stopped",
      };
      const ending = {
        ...record.exit,
        ...previews,
        sinceMs: record.createdAtMs,
        extra: name ? { signal: name } : undefined,
      };
      await this.sandbox.save(undefined, processEnded(record, ending)).catch(this.sandbox.onFailure);
      context.markEnded();
    };
    context.started.then(finish, () => context.markEnded()).catch(this.sandbox.onFailure);
  }

  /** For when the sandbox's processes are gone. The caller stores the record with these events. */
  endAll(): Happening[] {
    const happenings = this.records.flatMap((record) => {
      if (record.exit) return [];
      record.exit = { code: -1, state: "killed" };
      return processEnded(record, { ...record.exit, sinceMs: record.createdAtMs });
    });
    for (const context of this.live.values()) context.markEnded();
    this.live.clear();
    return happenings;
  }

  /** Resolves when it has ended. */
  private async kill(id: string): Promise<void> {
    const context = this.liveOf(id);
    await context?.runtime.agent.call("signal", { contextId: id, signal: "SIGKILL" });
    await context?.ended;
  }

  private get records(): ContextRecord[] {
    return this.sandbox.record.contexts;
  }

  private forgetOldest(): void {
    const unwatched = this.records.filter(({ id, exit }) => exit && !this.live.get(id)?.readers);
    for (const { id } of unwatched.slice(0, -CONTEXTS_MAX.ended)) this.forget(id);
  }

  private forget(id: string): void {
    this.live
      .get(id)
      ?.runtime.agent.call("forget", { contextId: id })
      .catch(() => {});
    this.live.delete(id);
    this.sandbox.record.contexts = this.records.filter((record) => record.id !== id);
  }
}

/** As one would type it. */
function describe(command: string[]): string {
  return command.map((word) => (/^[\w@%+=:,./-]+$/.test(word) ? word : quote([word]))).join(" ");
}
