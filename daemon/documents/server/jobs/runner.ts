import { ConnectError } from "@connectrpc/connect";
import { reasonOf } from "../../../../proto/wire/errors.js";
import { Turns } from "../../../../proto/wire/turns.js";
import { JobFailure } from "../../failure.js";
import type { ServerSettings } from "../../protocol.js";
import type { JobRow } from "../catalog/rows.js";
import { listOf, sql } from "../catalog/sql.js";
import { reconcile } from "../files/reconcile.js";
import type { Parts } from "../parts.js";
import { RemoteError } from "../remote.js";
import { runPipeline } from "./pipeline.js";
import { begin, fail, isRunning, requeue } from "./queue.js";

/** So that a file which brings the server down does not do so for ever. */
const INTERRUPTIONS_MAX = 8;
const REQUEUE_MS = 250;
/** Spaces take turns, so each that waits has a job near the front of the line. */
const FRONT_JOBS = 200;

/** Runs the jobs that are due, and stops those that are no longer wanted. */
export class JobRunner {
  private readonly running = new Map<string, { job: JobRow; stop: AbortController }>();
  private readonly turns = new Turns();
  private isStale = false;
  private isAwake = false;

  constructor(
    private readonly parts: Parts,
    private readonly settings: ServerSettings,
  ) {}

  /** What an earlier process or another host was running starts again, as does a job whose end was not recorded. */
  rescue(): Promise<void> {
    const { db, owned } = this.parts;
    return this.turns.take("", async () => {
      for (const job of await db.all<JobRow>(
        sql`SELECT * FROM jobs WHERE status = 'processing' AND ${owned.where}`,
      ))
        if (!this.running.has(job.id)) await this.interrupted(job);
    });
  }

  /** Never rejects. */
  async wake(): Promise<void> {
    this.isStale = true;
    if (this.isAwake) return;
    for (this.isAwake = true; this.isStale;) {
      this.isStale = false;
      await this.turns
        .take("", () => this.look())
        .catch((err: unknown) => this.parts.log.error({ err }, "cannot start document jobs"));
    }
    this.isAwake = false;
  }

  private async look(): Promise<void> {
    const { db, owned } = this.parts;
    const { documentConcurrency: max } = this.settings;
    for (const { job, stop } of this.running.values()) if (!(await isRunning(db, job))) stop.abort();
    while (this.running.size < max) {
      // The last place is kept for a space that runs nothing, so that one tenant's slow files hold up no other.
      const spaces =
        this.running.size === max - 1
          ? [...this.running.values()].map(({ job }) => `${job.workspace_id}/${job.space}`)
          : [];
      const front = sql`SELECT * FROM jobs INDEXED BY jobs_in_line WHERE due_at IS NOT NULL AND ${owned.where} ORDER BY turn, id LIMIT ${FRONT_JOBS}`;
      const next = sql`SELECT * FROM (${front}) front WHERE due_at <= ${Date.now()} AND id NOT IN ${listOf([...this.running.keys()])}
        AND workspace_id || '/' || space NOT IN ${listOf(spaces)} ORDER BY turn, id LIMIT 1`;
      const due = await db.get<JobRow>(next);
      if (!due) return;
      const job = await db.change(due.actor ?? undefined, async (change) => {
        const still = await change.get<JobRow>(
          sql`SELECT * FROM jobs WHERE id = ${due.id} AND due_at IS NOT NULL`,
        );
        return still && begin(change, still);
      });
      if (job) void this.run(job);
    }
  }

  private async run(job: JobRow): Promise<void> {
    const { db, turns, log } = this.parts;
    const { documentTimeout } = this.settings;
    const stop = new AbortController();
    const late = new JobFailure(
      "timeout",
      `it took longer than ${documentTimeout / 1000} s, which is the server's --document-timeout`,
    );
    const timer = setTimeout(() => stop.abort(late), documentTimeout);
    this.running.set(job.id, { job, stop });
    const onFailure = async (error: unknown): Promise<void> => {
      if (stop.signal.aborted && stop.signal.reason !== late) return;
      const failure = stop.signal.aborted ? late : this.failureOf(error, job);
      // The cause may be that its file has changed, and then it is not this job's to report.
      await turns.take(job.file_id, () => reconcile(this.parts, job.file_id)).catch(() => {});
      if (!failure) return this.interrupted(job);
      await db.change(
        job.actor ?? undefined,
        async (change) => (await isRunning(change, job)) && fail(change, job, failure),
      );
    };
    await runPipeline(this.parts, job, stop.signal)
      .catch(onFailure)
      .catch((err: unknown) =>
        log.error({ err, job_id: job.id }, "a job's end was not recorded; it runs again"),
      );
    clearTimeout(timer);
    this.running.delete(job.id);
    await this.wake();
  }

  /** Nothing if another role is restarting. */
  private failureOf(error: unknown, job: JobRow): JobFailure | undefined {
    if (error instanceof JobFailure) return error;
    if (error instanceof RemoteError) return new JobFailure("provider_error", error.message);
    const reason = error instanceof ConnectError ? reasonOf(error) : "internal";
    if (reason === "unavailable" || reason === "canceled") return undefined;
    const code =
      reason === "out_of_space" ? "quota_exceeded" : reason === "too_large" ? "too_large" : "internal_error";
    if (reason !== "internal") return new JobFailure(code, (error as ConnectError).rawMessage);
    this.parts.log.error({ err: error, job_id: job.id }, "a document job failed");
    return new JobFailure(code, "internal error; the server's log has it under the job's id");
  }

  private async interrupted(job: JobRow): Promise<void> {
    const waitMs = job.interruptions === 0 ? 0 : REQUEUE_MS * 2 ** job.interruptions;
    await this.parts.db.change(undefined, async (change) => {
      if (!(await isRunning(change, job))) return;
      if (job.interruptions < INTERRUPTIONS_MAX) return requeue(change, job, waitMs);
      return fail(
        change,
        job,
        new JobFailure(
          "interrupted",
          `the server was down each of the ${INTERRUPTIONS_MAX + 1} times that it ran`,
        ),
      );
    });
    setTimeout(() => void this.wake(), waitMs + 1);
  }
}
