import { refusal } from "../../proto/wire/errors.js";
import type { Actor, Happening, Report } from "../../proto/wire/events.js";
import type { Logger } from "../../proto/wire/log.js";
import { nowUs } from "../../proto/wire/microseconds.js";
import type { Usage } from "../../proto/wire/resource-usage.js";
import type { EventStore } from "../events/event-store.js";
import type { SecretBox } from "../state/secret-box.js";
import type { WebhookRecord } from "../webhooks/webhook-store.js";
import { PUBLISH_PORT, type Notice } from "./agent/protocol.js";
import { Contexts } from "./contexts.js";
import { agentEvent, fileModified, sandboxPaused } from "./happenings.js";
import { watchOutsideChanges } from "./outside-changes.js";
import type { EndCause, Runtime } from "./runtime.js";
import type { SandboxRecord, SandboxStore } from "./sandbox-store.js";

/** So that a step of the clock delays a deadline but little, and one that failed is tried again. */
const RECHECK_MS = { min: 20, afterFailure: 1000, max: 60_000 };

/** What all sandboxes share. */
export interface Grounds {
  store: SandboxStore;
  events: EventStore;
  secrets: SecretBox;
  log: Logger;
  start(record: SandboxRecord, onNotice: (notice: Notice) => void): Promise<Runtime>;
  deleteFiles(record: SandboxRecord, actor?: Actor): Promise<void>;
  forget(id: string): void;
}

/** One long-lived sandbox, from its claim to its deletion. Its changes of state take turns. */
export class LongLived {
  readonly contexts = new Contexts(this);
  runtime?: Runtime;
  private turn: Promise<unknown> = Promise.resolve();
  private timer?: NodeJS.Timeout;
  private isGone = false;

  constructor(
    readonly record: SandboxRecord,
    private readonly grounds: Grounds,
  ) {}

  /** For a new sandbox. */
  start(actor: Actor, webhook?: WebhookRecord): Promise<void> {
    return this.inTurn(async () => {
      await this.grounds.store.add(this.record, webhook);
      await this.launch();
      await this.change({ status: "running", generation: 1, ...this.lifetimes() }, actor, {
        type: "sandbox.ready",
        data: { http_port: PUBLISH_PORT },
      });
    });
  }

  /** For one that an earlier daemon left. */
  async recover(): Promise<void> {
    const { endedBy, generation } = this.record;
    if (endedBy === undefined && generation > 0) await this.noteEnd("restart").catch(this.onFailure);
    this.schedule();
  }

  /** Its running processes, for a call that needs them. */
  awake(actor: Actor, mayResume: boolean): Promise<Runtime> {
    return this.inTurn(async () => {
      if (this.record.status === "paused" && !(mayResume && this.record.autoResume))
        throw refusal("conflict", "the sandbox is paused; resume it first");
      await this.wake(actor);
      return this.runtime!;
    });
  }

  resume(actor: Actor): Promise<void> {
    return this.inTurn(() => this.wake(actor));
  }

  pause(actor?: Actor): Promise<Usage> {
    return this.inTurn(() => this.freeze(actor));
  }

  refresh(ttlMs: number): Promise<void> {
    return this.inTurn(() => this.change(this.lifetimes(ttlMs || undefined)));
  }

  remove(actor?: Actor): Promise<void> {
    return this.inTurn(() => this.destroy(actor), true);
  }

  /** Ends its processes and its timers, and keeps the rest for the next daemon. */
  stop(): Promise<void> {
    return this.inTurn(async () => {
      await this.halt("shutdown");
      this.isGone = true;
      clearTimeout(this.timer);
    }, true);
  }

  /** For one that another host has by now: nothing more is stored. */
  async abandon(): Promise<void> {
    const { runtime } = this;
    [this.isGone, this.runtime] = [true, undefined];
    clearTimeout(this.timer);
    this.contexts.endAll();
    await runtime?.end("restart");
  }

  /** Holds its processes still, or lets them go on, with no change of its status. Never rejects. */
  async hold(isHeld: boolean): Promise<void> {
    const change = async (): Promise<unknown> =>
      this.record.status === "running" && (isHeld ? this.runtime?.freeze() : this.runtime?.thaw());
    await this.inTurn(change).catch(() => {});
  }

  /** Stores the record as it now is, in one commit with the events. */
  save(actor: Actor | undefined, ...happenings: Happening[]): Promise<void> {
    return this.grounds.store.save(this.record, this.reportOf(actor, happenings));
  }

  readonly log = (...happenings: Happening[]): Promise<unknown> =>
    this.grounds.events.append(this.reportOf(undefined, happenings));

  readonly onFailure = (err: unknown): void =>
    this.grounds.log.error({ err, sandbox_id: this.record.id }, "a sandbox's task failed");

  private inTurn<T>(work: () => Promise<T>, isForAny = false): Promise<T> {
    const done = this.turn.then(() => {
      if (this.isGone || (!isForAny && this.record.status === "terminating"))
        throw refusal("not_found", "there is no such sandbox");
      return work();
    });
    this.turn = done.catch(() => {});
    return done;
  }

  private async launch(): Promise<void> {
    const { record, grounds } = this;
    const { id, workspaceId, namespace, sealedEnv, watchDir } = record;
    const env = sealedEnv ? (JSON.parse(grounds.secrets.open(id, sealedEnv)) as Record<string, string>) : {};
    const runtime: Runtime = await grounds.start(record, (notice) => this.receive(runtime, notice));
    try {
      await Promise.all([runtime.cut(), runtime.agent.call("configure", { env, watchDir })]);
    } catch (error) {
      await runtime.end("killed");
      // Nothing of the tenant's has run yet.
      if (runtime.complaint)
        grounds.log.error({ cause: runtime.complaint }, "a sandbox's agent did not start");
      throw error;
    }
    [this.runtime, record.endedBy] = [runtime, undefined];
    const onEnd = async (cause: EndCause): Promise<unknown> =>
      this.runtime === runtime && (await this.noteEnd(cause));
    runtime.ended
      .then((cause) => this.runtime === runtime && this.inTurn(() => onEnd(cause), true))
      .catch((err: unknown) => this.isGone || this.onFailure(err));
    if (watchDir)
      watchOutsideChanges(runtime, watchDir, {
        events: grounds.events,
        scope: { workspaceId, namespace },
        log: this.log,
      }).catch(this.onFailure);
  }

  private async wake(actor: Actor): Promise<void> {
    // Its end may be under way, and not yet have had its turn.
    if (this.runtime?.isEnding) await this.halt("killed");
    if (this.record.status === "running") return;
    if (this.runtime) await this.runtime.thaw();
    else await this.launch();
    const fields = {
      status: "running",
      generation: this.record.generation + 1,
      expiresAtMs: this.lifetimes().expiresAtMs,
    } as const;
    await this.change(fields, actor, { type: "sandbox.resumed", data: { resumed: true } });
  }

  private async freeze(actor?: Actor): Promise<Usage> {
    const { runtime, record } = this;
    const isRunning = runtime !== undefined && record.status === "running";
    if (isRunning) await runtime.freeze();
    const { total = 0, anonymous = 0 } = runtime?.sandbox.cgroup.memoryInUse() ?? {};
    const usage = {
      memoryBytes: BigInt(total),
      anonymousBytes: BigInt(anonymous),
      memoryLimitBytes: BigInt(record.memoryBytes),
      contexts: record.contexts.length,
      runningContexts: this.contexts.runningCount,
    };
    if (!isRunning) return usage;
    await Promise.all([
      this.change(
        { status: "paused", expiresAtMs: undefined },
        actor,
        sandboxPaused(usage, actor ? "requested" : "ttl"),
      ),
      runtime.cut(),
    ]);
    return usage;
  }

  /** Marked first, so that a crash half way leaves it to be finished. */
  private async destroy(actor?: Actor): Promise<void> {
    const { record, grounds } = this;
    // One whose claim failed was never heard of.
    const isKnown = record.generation > 0;
    if (record.status !== "terminating") await this.change({ status: "terminating" });
    await this.halt("deleted", actor);
    await grounds.deleteFiles(record, actor);
    await grounds.store.remove(
      record.id,
      this.reportOf(actor, isKnown ? [{ type: "sandbox.deleted", data: { reason: "pod_deleted" } }] : []),
    );
    this.isGone = true;
    clearTimeout(this.timer);
    grounds.forget(record.id);
  }

  private async halt(cause: EndCause, actor?: Actor): Promise<void> {
    if (this.runtime) await this.noteEnd(await this.runtime.end(cause), actor);
  }

  private noteEnd(cause: EndCause, actor?: Actor): Promise<void> {
    this.runtime = undefined;
    const status = this.record.status === "terminating" ? "terminating" : "paused";
    // Sandbox0 has one reason for every orderly end.
    const killed = { signal: "SIGKILL", reason: cause === "deleted" ? "shutdown" : cause };
    return this.change({ status, endedBy: cause, expiresAtMs: undefined }, actor, ...this.contexts.endAll(), {
      type: "sandbox.killed",
      data: killed,
    });
  }

  private receive(runtime: Runtime, notice: Notice): void {
    if (notice.type === "exited") return this.contexts.noteExit(notice);
    if (notice.type === "files")
      return void this.log(...notice.events.map(fileModified)).catch(this.onFailure);
    const confirm = (): Promise<void> =>
      runtime.agent.call("logged", { serial: Number(notice.serial) }).catch(() => {});
    this.log(agentEvent(notice)).then(confirm, this.onFailure);
  }

  private lifetimes(ttlMs = this.record.ttlMs): Pick<SandboxRecord, "expiresAtMs" | "hardExpiresAtMs"> {
    const after = (ms: number): number | undefined => (ms > 0 ? Date.now() + ms : undefined);
    return { expiresAtMs: after(ttlMs), hardExpiresAtMs: after(this.record.hardTtlMs) };
  }

  private change(fields: Partial<SandboxRecord>, actor?: Actor, ...happenings: Happening[]): Promise<void> {
    Object.assign(this.record, fields, { updatedAtMs: Date.now() });
    this.schedule();
    return this.save(actor, ...happenings);
  }

  private deadlines(): { pauseMs: number; deleteMs: number } {
    const { status, expiresAtMs = Infinity, hardExpiresAtMs = Infinity } = this.record;
    const isLeftOver = status === "terminating" || status === "starting";
    return {
      pauseMs: status === "running" ? expiresAtMs : Infinity,
      deleteMs: isLeftOver ? 0 : hardExpiresAtMs,
    };
  }

  private schedule(minMs = RECHECK_MS.min): void {
    clearTimeout(this.timer);
    const leftMs = Math.min(...Object.values(this.deadlines())) - Date.now();
    if (leftMs === Infinity || this.isGone) return;
    const expire = async (): Promise<void> => {
      const { pauseMs, deleteMs } = this.deadlines();
      if (deleteMs <= Date.now()) await this.destroy();
      else if (pauseMs <= Date.now()) await this.freeze();
    };
    const check = (): unknown =>
      this.inTurn(expire, true).then(
        () => this.schedule(),
        () => this.schedule(RECHECK_MS.afterFailure),
      );
    this.timer = setTimeout(check, Math.min(Math.max(leftMs, minMs), RECHECK_MS.max)).unref();
  }

  private reportOf(actor: Actor | undefined, happenings: Happening[]): Report {
    const { id, workspaceId, namespace } = this.record;
    const named = happenings.map(({ type, data }) => ({ type, data: { sandbox_id: id, ...data } }));
    return { workspaceId, namespace, sandboxId: id, actor, timeUs: nowUs(), happenings: named };
  }
}
