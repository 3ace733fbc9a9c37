import type { ServiceImpl } from "@connectrpc/connect";
import {
  DocumentJobSchema,
  type DocumentJob,
  type DocumentJobService,
} from "../../../../proto/gen/troved/v1/document_jobs_pb.js";
import { refusal } from "../../../../proto/wire/errors.js";
import { fromPlain } from "../../../../proto/wire/plain.js";
import type { Caller } from "../../protocol.js";
import { documentOf, nodesToProcess } from "../buckets/fetch.js";
import { askedReach, callerIn, find, reachOf, within } from "../caller.js";
import type { Change } from "../catalog/catalog.js";
import { pageOf } from "../catalog/paging.js";
import { JOB_STATUSES, newId, type ConnectionRow, type DocumentRow, type JobRow } from "../catalog/rows.js";
import { allOf, listOf, sql } from "../catalog/sql.js";
import { checkChoice, checkCount, invalid } from "../check.js";
import type { Follower } from "../files/follower.js";
import { present } from "../files/listing.js";
import type { Parts } from "../parts.js";
import { checkOptions } from "../settings/options.js";
import { addBatch } from "./batches.js";
import { cancel, enqueue, retry } from "./queue.js";

const BATCH_MAX = 1000;

export function jobService({ db }: Parts, follower: Follower): ServiceImpl<typeof DocumentJobService> {
  return {
    async processDocument(request, context) {
      const [caller, options] = [callerIn(context), checkOptions(request)];
      await follower.current(caller, request.fileId);
      const job = await db.change(caller.actor, async (change) =>
        enqueue(change, await find(change, "file", caller, request.fileId), options),
      );
      return { job: describeJob(job) };
    },

    async processDocuments(request, context) {
      const [caller, options, { connectionId }] = [callerIn(context), checkOptions(request), request];
      const ids = [...new Set(request.fileIds)];
      if (!connectionId === (ids.length === 0)) throw invalid("either file_ids or connection_id is required");
      checkCount("the number of file_ids", ids.length, 0, BATCH_MAX);
      const limit = checkCount("limit", request.limit || BATCH_MAX, 1, BATCH_MAX);
      await follower.catchUp(reachOf(caller));
      return db.change(caller.actor, async (change) => {
        const { documents, skipped, errors } = await (connectionId
          ? ofConnection(change, caller, connectionId, limit)
          : named(change, caller, ids));
        const batchId = documents.length > 0 ? newId("batch") : undefined;
        const jobs: JobRow[] = [];
        for (const document of documents) jobs.push(await enqueue(change, document, options, batchId));
        if (batchId)
          await addBatch(
            change,
            batchId,
            jobs.map((job) => ({ ...job, job_id: job.id })),
          );
        return { batchId, queued: jobs.length, jobIds: jobs.map(({ id }) => id), skipped, errors };
      });
    },

    async listJobs(request, context) {
      const [reach, status] = [
        askedReach(callerIn(context), request.space),
        checkChoice("status", request.status, JOB_STATUSES),
      ];
      await follower.catchUp(reach);
      const { rows, nextCursor } = await pageOf<JobRow>(
        db,
        { table: "jobs", where: allOf(within(reach), status && sql`status = ${status}`) },
        request,
      );
      return { jobs: rows.map(describeJob), nextCursor };
    },

    getJob: async ({ jobId }, context) => ({
      job: describeJob(await find(db, "job", callerIn(context), jobId)),
    }),

    cancelJob({ jobId }, context) {
      const caller = callerIn(context);
      return db.change(caller.actor, async (change) => {
        const job = await find<JobRow>(change, "job", caller, jobId);
        if (job.status !== "queued" && job.status !== "processing")
          throw refusal("conflict", `the job is ${job.status} already`);
        return { job: describeJob(await cancel(change, job)) };
      });
    },

    retryJob({ jobId, skipExistingVariants }, context) {
      const caller = callerIn(context);
      return db.change(caller.actor, async (change) => {
        const job = await find<JobRow>(change, "job", caller, jobId);
        const document = await find<DocumentRow>(change, "file", caller, job.file_id);
        if (job.status !== "failed" && job.status !== "cancelled")
          throw refusal(
            "conflict",
            `the job is ${job.status}; only one that failed or was cancelled can be retried`,
          );
        if (document.job_id !== job.id) throw refusal("conflict", "the file has a later job");
        return { job: describeJob(await retry(change, job, document, skipExistingVariants)) };
      });
    },
  };
}

interface Chosen {
  documents: DocumentRow[];
  skipped: number;
  errors: string[];
}

async function named(change: Change, caller: Caller, ids: string[]): Promise<Chosen> {
  const documents = await change.all<DocumentRow>(
    sql`SELECT * FROM documents WHERE id IN ${listOf(ids)} AND ${present(reachOf(caller))} ORDER BY id`,
  );
  const found = new Set(documents.map(({ id }) => id));
  const errors = ids
    .filter((id) => !found.has(id))
    .map((id) => `${id.slice(0, 64)}: there is no file with that id`);
  return { documents, skipped: errors.length, errors };
}

async function ofConnection(change: Change, caller: Caller, id: string, limit: number): Promise<Chosen> {
  if (!caller.mayConnect) throw refusal("forbidden", "connection_id needs the scope connections:read");
  const { nodes, total } = await nodesToProcess(
    change,
    await find<ConnectionRow>(change, "connection", caller, id),
    limit,
  );
  const documents: DocumentRow[] = [];
  for (const node of nodes) documents.push(await documentOf(change, node));
  return { documents, skipped: total - nodes.length, errors: [] };
}

export function describeJob(job: JobRow): DocumentJob {
  const { embedding_model, chunking, variants } = job.config;
  return fromPlain(DocumentJobSchema, {
    ...job,
    config: { embedding_model, chunking, variants },
    variants_requested: variants,
  });
}
