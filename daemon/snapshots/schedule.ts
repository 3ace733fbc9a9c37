import type { Logger } from "../../proto/wire/log.js";
import { SYSTEM_CLOCK, type Clock } from "./clock.js";
import type { RunStore } from "./run-store.js";

const DAY_MS = 24 * 3_600_000;
/** 02:00 UTC. */
const DUE_AT_MS = 2 * 3_600_000;
/** One long timer would be late after a suspend, or a step of the clock. */
const CHECK_MS = 60_000;
const RETRY_MS = { min: 1000, max: 3_600_000 };

/** Must be safe to repeat, and throws if it should be. Of a cluster's hosts, one each day has `doesShared`. */
export type Job = (signal: AbortSignal, doesShared: boolean) => Promise<void>;

/** Runs a job once a day. However many runs were missed while the server was down, one makes up for them. */
export class DailySchedule {
  private readonly stopping = new AbortController();
  private sharedDueMs?: number;
  private running: Promise<void> = Promise.resolve();

  constructor(
    private readonly runs: RunStore,
    private readonly job: Job,
    private readonly log: Logger,
    private readonly clock: Clock = SYSTEM_CLOCK,
  ) {}

  async start(): Promise<void> {
    // A server that did not exist at the last due time has missed nothing.
    if ((await this.runs.lastDueMs()) === undefined) await this.runs.complete(this.latestDueMs());
    this.running = this.loop(this.stopping.signal);
  }

  /** Cuts off a run that is under way. The next start makes it up. */
  stop(): Promise<void> {
    this.stopping.abort();
    return this.running;
  }

  private async loop(signal: AbortSignal): Promise<void> {
    for (let retryMs = 0; !signal.aborted;) {
      try {
        await this.runIfDue(signal);
        retryMs = 0;
      } catch (err) {
        if (signal.aborted) return;
        retryMs = Math.min(Math.max(2 * retryMs, RETRY_MS.min), RETRY_MS.max);
        this.log.warn({ err, retry_ms: retryMs }, "the daily snapshots are not finished");
      }
      await this.clock.sleep(retryMs || CHECK_MS, signal).catch(() => {});
    }
  }

  private async runIfDue(signal: AbortSignal): Promise<void> {
    const dueMs = this.latestDueMs();
    // Not `>=`: a run recorded while the clock was years ahead must not stop all later ones.
    if ((await this.runs.lastDueMs()) === dueMs) return;
    if (await this.runs.claimShared(dueMs)) this.sharedDueMs = dueMs;
    await this.job(signal, this.sharedDueMs === dueMs);
    await this.runs.complete(dueMs);
  }

  private latestDueMs(): number {
    return Math.floor((this.clock.now() - DUE_AT_MS) / DAY_MS) * DAY_MS + DUE_AT_MS;
  }
}
