/** A job's changes of state, each with its document's status and its events. A document has one job at a time. */
import type { Happening } from "../../../../proto/wire/events.js";
import type { JobFailure } from "../../failure.js";
import { within } from "../caller.js";
import type { Change } from "../catalog/catalog.js";
import { getDocument, saveDocument, tally } from "../catalog/documents.js";
import { newId, type DocumentRow, type JobRow, type Place } from "../catalog/rows.js";
import { insert, listOf, sql, update, type Queries } from "../catalog/sql.js";
import { configOf, routeOf, settingsOf, type Options, type VariantType } from "../settings/options.js";
import { announceIfDone } from "./batches.js";

/** Of each document. */
const JOBS_KEPT = 20;
const ENDED = { due_at: null, current_step: null };

export function activeJobOf(db: Queries, fileId: string): Promise<JobRow | undefined> {
  return db.get(sql`SELECT * FROM jobs WHERE file_id = ${fileId} AND status IN ('queued', 'processing')`);
}

/** Behind the space's own queued jobs, but level with the front of the line. So spaces take turns. */
async function placeInLine(db: Queries, place: Place): Promise<Pick<JobRow, "turn" | "due_at">> {
  const { front, own } = (await db.get<Record<string, number | null>>(
    sql`SELECT (SELECT min(turn) FROM jobs WHERE due_at IS NOT NULL) front, (SELECT max(turn) FROM jobs WHERE due_at IS NOT NULL AND ${within(place)}) own`,
  ))!;
  return { turn: (own ?? front ?? 0) + 1, due_at: 0 };
}

/** What a job has when it is queued, by the workspace's settings as they are now. */
async function queued(
  change: Change,
  document: DocumentRow,
  options: Options,
): Promise<
  Omit<JobRow, keyof Place | "id" | "file_id" | "filename" | "batch_id" | "retries" | "created_at">
> {
  const { config, rules } = await settingsOf(change, document.workspace_id);
  const isReady = document.version !== null || document.node_id !== null;
  return {
    ...{ status: "queued", options, config: configOf(config, options), actor: change.actor ?? null },
    provider: options.provider ?? routeOf(rules, document.content_type),
    ...(isReady ? await placeInLine(change, document) : { turn: 0, due_at: null }),
    ...{ error: null, error_code: null, interruptions: 0, current_step: null, variants_completed: [] },
    ...{ started_at: null, completed_at: null, processing_duration_ms: null },
  };
}

export async function enqueue(
  change: Change,
  document: DocumentRow,
  options: Options,
  batchId?: string,
): Promise<JobRow> {
  const { id: file_id, workspace_id, space, filename, status } = document;
  const earlier = await activeJobOf(change, file_id);
  if (earlier) await cancel(change, earlier);
  const job: JobRow = {
    ...{
      id: newId("job"),
      workspace_id,
      space,
      file_id,
      filename,
      batch_id: batchId ?? null,
      retries: 0,
      created_at: Date.now(),
    },
    ...(await queued(change, document, options)),
  };
  await change.all(insert("jobs", job));
  await change.all(
    sql`DELETE FROM jobs WHERE id IN (SELECT id FROM jobs WHERE file_id = ${file_id} ORDER BY id DESC LIMIT 100 OFFSET ${JOBS_KEPT})`,
  );
  await saveDocument(change, file_id, {
    job_id: job.id,
    options,
    status: status === "uploading" ? status : "uploaded",
  });
  return job;
}

/** For when a document's bytes have arrived. */
export async function release(change: Change, document: DocumentRow): Promise<void> {
  const job = await activeJobOf(change, document.id);
  if (job?.status === "queued" && job.due_at === null)
    await save(change, job, await placeInLine(change, document));
}

export async function retry(
  change: Change,
  job: JobRow,
  document: DocumentRow,
  skip_existing_variants: boolean,
): Promise<JobRow> {
  if (document.status !== "uploading") await saveDocument(change, document.id, { status: "uploaded" });
  return save(change, job, {
    ...(await queued(change, document, { ...job.options, skip_existing_variants })),
    retries: job.retries + 1,
  });
}

export async function begin(change: Change, job: JobRow): Promise<JobRow> {
  const { content_type } = await saveDocument(change, job.file_id, { status: "processing" });
  await change.tell(job, { type: "document.processing.started", data: { ...namesOf(job), content_type } });
  return save(change, job, {
    status: "processing",
    due_at: null,
    current_step: "extracting",
    started_at: Date.now(),
  });
}

/** For one that was cut off through no fault of its own. */
export async function requeue(change: Change, job: JobRow, waitMs: number): Promise<void> {
  await save(change, job, {
    status: "queued",
    current_step: null,
    due_at: Date.now() + waitMs,
    interruptions: job.interruptions + 1,
  });
}

export async function cancel(change: Change, job: JobRow): Promise<JobRow> {
  const { status, variants } = (await getDocument(change, job.file_id))!;
  await saveDocument(change, job.file_id, {
    status: status === "uploading" ? status : variants.length > 0 ? "completed" : "uploaded",
  });
  const cancelled = await save(change, job, { ...ENDED, status: "cancelled", completed_at: Date.now() });
  await announceIfDone(change, job.batch_id);
  return cancelled;
}

export async function complete(
  change: Change,
  job: JobRow,
  { made, pages, isReused }: { made: VariantType[]; pages: number; isReused: boolean },
): Promise<void> {
  const data = { ...namesOf(job), provider: job.provider, status: "completed" };
  await tally(change, job, { completed: 1, pages: isReused ? 0 : pages });
  await end(change, job, { status: "completed", current_step: "completed", variants_completed: made }, [
    ...made.map((variant_type): Happening => ({
      type: "document.variant.ready",
      data: { ...namesOf(job), variant_type },
    })),
    { type: "document.processing.completed", data: { ...data, cache_hit: isReused, fallback_used: false } },
    { type: "job.completed", data },
  ]);
}

export async function fail(change: Change, job: JobRow, { code, message }: JobFailure): Promise<void> {
  const data = {
    ...namesOf(job),
    status: "failed",
    error_code: code,
    error: { code, message, user_message: message },
  };
  await tally(change, job, { failed: 1 });
  await end(change, job, { status: "failed", error: message, error_code: code }, [
    { type: "document.processing.failed", data },
    { type: "job.failed", data },
  ]);
}

export async function dropJobs(change: Change, fileIds: string[]): Promise<void> {
  const dropped = await change.all<JobRow>(
    sql`DELETE FROM jobs WHERE file_id IN ${listOf(fileIds)} RETURNING batch_id`,
  );
  for (const id of new Set(dropped.map(({ batch_id }) => batch_id))) await announceIfDone(change, id);
}

async function end(
  change: Change,
  job: JobRow,
  fields: Partial<JobRow> & { status: "completed" | "failed" },
  happenings: Happening[],
): Promise<void> {
  const completed_at = Date.now();
  await save(change, job, {
    ...ENDED,
    ...fields,
    completed_at,
    processing_duration_ms: Math.max(0, completed_at - job.started_at!),
  });
  await saveDocument(change, job.file_id, { status: fields.status });
  await change.tell(job, ...happenings);
  await announceIfDone(change, job.batch_id);
}

async function save(change: Change, job: JobRow, fields: Partial<JobRow>): Promise<JobRow> {
  await change.all(update("jobs", job.id, fields));
  return { ...job, ...fields };
}

function namesOf({ id, file_id, space, filename }: JobRow): Record<string, string> {
  return { file_id, job_id: id, space, filename };
}

/** Whether this very run of the job is still wanted. */
export async function isRunning(db: Queries, { id, retries }: JobRow): Promise<boolean> {
  return (
    (await db.get(
      sql`SELECT 1 FROM jobs WHERE id = ${id} AND retries = ${retries} AND status = 'processing'`,
    )) !== undefined
  );
}
