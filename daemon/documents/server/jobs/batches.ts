import type { Change } from "../catalog/catalog.js";
import type { BatchRow, JobRow, Place } from "../catalog/rows.js";
import { insert, sql, update, type Queries } from "../catalog/sql.js";

export interface Progress {
  batch_id: string;
  status: string;
  total: number;
  completed: number;
  failed: number;
  in_progress: number;
  files: object[];
}

/** Its jobs must have its id. */
export async function addBatch(
  change: Change,
  id: string,
  members: (Place & BatchRow["members"][number])[],
): Promise<void> {
  const { workspace_id, space } = members[0]!;
  const row: BatchRow = {
    ...{ id, workspace_id, is_announced: 0 },
    space: members.every((member) => member.space === space) ? space : null,
    members: members.map(({ file_id, job_id }) => ({ file_id, job_id })),
  };
  await change.all(insert("batches", { ...row, created_at: Date.now() }));
  await announceIfDone(change, id);
}

/** A file with no job counts as completed, and one whose job went with it as failed. */
export async function progressOf(db: Queries, { id, members }: BatchRow): Promise<Progress> {
  const jobs = new Map(
    (await db.all<JobRow>(sql`SELECT id, status, error FROM jobs WHERE batch_id = ${id}`)).map((job) => [
      job.id,
      job,
    ]),
  );
  const files = members.map(({ file_id, job_id }) => {
    const { status = job_id ? "deleted" : "completed", error } = jobs.get(job_id!) ?? {};
    return { file_id, job_id, status, error };
  });
  const count = (...statuses: string[]): number =>
    files.filter(({ status }) => statuses.includes(status)).length;
  const [total, completed, in_progress] = [files.length, count("completed"), count("queued", "processing")];
  const status =
    in_progress > 0
      ? "processing"
      : completed === total
        ? "completed"
        : completed === 0
          ? "failed"
          : "partial";
  return {
    batch_id: id,
    status,
    total,
    completed,
    in_progress,
    failed: total - completed - in_progress,
    files,
  };
}

export async function announceIfDone(change: Change, id: string | null): Promise<void> {
  if (
    !id ||
    (await change.get(
      sql`SELECT 1 FROM jobs WHERE batch_id = ${id} AND status IN ('queued', 'processing') LIMIT 1`,
    ))
  )
    return;
  const batch = await change.get<BatchRow>(sql`SELECT * FROM batches WHERE id = ${id} AND is_announced = 0`);
  if (!batch) return;
  const { total, completed, failed, status } = await progressOf(change, batch);
  await change.all(update("batches", id, { is_announced: 1 }));
  await change.tell(batch, {
    type: "batch.completed",
    data: { batch_id: id, total, completed, failed, status },
  });
}
