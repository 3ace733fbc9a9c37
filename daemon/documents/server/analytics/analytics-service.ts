import type { DescMessage, MessageShape } from "@bufbuild/protobuf";
import type { HandlerContext, ServiceImpl } from "@connectrpc/connect";
import * as pb from "../../../../proto/gen/troved/v1/document_analytics_pb.js";
import { pageLimit } from "../../../../proto/wire/paging.js";
import { fromPlain } from "../../../../proto/wire/plain.js";
import { askedReach, callerIn, within, type Reach } from "../caller.js";
import { dateOf } from "../catalog/documents.js";
import { pageOf } from "../catalog/paging.js";
import type { JobRow } from "../catalog/rows.js";
import { allOf, sql, type Statement } from "../catalog/sql.js";
import { checkCount } from "../check.js";
import type { Follower } from "../files/follower.js";
import { countDocuments, present } from "../files/listing.js";
import { describeJob } from "../jobs/job-service.js";
import type { Parts } from "../parts.js";
import { LOGS_KEPT } from "./audit-log.js";

const DAY_MS = 86_400_000;
const COMPLETED = sql`count(*) FILTER (WHERE status = 'completed')`;
const SUCCESS_RATE = sql`1.0 * ${COMPLETED} / nullif(count(*) FILTER (WHERE status IN ('completed', 'failed')), 0) success_rate`;

const checkDays = (days: number): number => checkCount("days", days || 30, 1, 366);

export function analyticsService(
  { db }: Parts,
  follower: Follower,
): ServiceImpl<typeof pb.DocumentAnalyticsService> {
  async function reachIn(context: HandlerContext): Promise<Reach> {
    const reach = askedReach(callerIn(context), "");
    await follower.catchUp(reach);
    return reach;
  }
  const messages = async <Desc extends DescMessage>(
    schema: Desc,
    query: Statement,
  ): Promise<MessageShape<Desc>[]> => (await db.all<object>(query)).map((row) => fromPlain(schema, row));
  const recent = (reach: Reach, days: number): Statement =>
    sql`jobs WHERE ${within(reach)} AND created_at >= ${Date.now() - checkDays(days) * DAY_MS}`;
  const byProvider = (jobs: Statement): Promise<pb.ProviderFigures[]> =>
    messages(
      pb.ProviderFiguresSchema,
      sql`SELECT provider, count(*) total_jobs, ${COMPLETED} count, ${SUCCESS_RATE}, avg(processing_duration_ms) FILTER (WHERE status = 'completed') avg_ms
        FROM ${jobs} GROUP BY provider ORDER BY 2 DESC, 1`,
    );

  return {
    async getOverview(_, context) {
      const reach = await reachIn(context);
      const { files, variants, statuses } = await countDocuments(db, reach);
      const counts = await db.get<object>(
        sql`SELECT count(*) total_jobs, ${SUCCESS_RATE}, (SELECT count(*) FROM connections WHERE ${within(reach)}) total_connections FROM jobs WHERE ${within(reach)}`,
      );
      return fromPlain(pb.GetOverviewResponseSchema, {
        ...counts,
        total_files: files,
        total_variants: variants,
        files_by_status: statuses,
      });
    },

    async getProcessingTimes({ days }, context) {
      const jobs = recent(await reachIn(context), days);
      const rows = await db.all<{ ms: number }>(
        sql`SELECT processing_duration_ms ms FROM ${jobs} AND status = 'completed' ORDER BY 1`,
      );
      const [p50Ms, p95Ms, p99Ms] = [0.5, 0.95, 0.99].map((share) =>
        rows.length > 0 ? BigInt(rows[Math.ceil(share * rows.length) - 1]!.ms) : undefined,
      );
      return { p50Ms, p95Ms, p99Ms, byProvider: await byProvider(jobs) };
    },

    listProviderFigures: async ({ days }, context) => ({
      providers: await byProvider(recent(await reachIn(context), days)),
    }),

    listFileTypes: async (_, context) => ({
      fileTypes: await messages(
        pb.FileTypeFiguresSchema,
        sql`SELECT content_type, count(*) count, sum(size_bytes) total_size_bytes FROM documents WHERE ${present(await reachIn(context))} GROUP BY 1 ORDER BY 2 DESC, 1 LIMIT 1000`,
      ),
    }),

    listSpaceHealth: async (_, context) => ({
      spaces: await messages(
        pb.SpaceHealthSchema,
        sql`SELECT *, 1 - 1.0 * failed / file_count health_score FROM (SELECT space, count(*) file_count, count(*) FILTER (WHERE status = 'failed') failed
          FROM documents WHERE ${present(await reachIn(context))} GROUP BY space) counted ORDER BY space`,
      ),
    }),

    async listFailures({ limit }, context) {
      const query = sql`SELECT * FROM jobs WHERE ${within(await reachIn(context))} AND status = 'failed' ORDER BY completed_at DESC LIMIT ${pageLimit(limit, 20)}`;
      return { failures: (await db.all<JobRow>(query)).map(describeJob) };
    },

    listTopFailures: async ({ limit }, context) => ({
      failures: await messages(
        pb.FailureFiguresSchema,
        sql`SELECT error_code reason, count(*) count, max(completed_at) last_seen FROM jobs WHERE ${within(await reachIn(context))} AND status = 'failed'
          GROUP BY 1 ORDER BY 2 DESC, 1 LIMIT ${pageLimit(limit, 10)}`,
      ),
    }),

    async listDays({ days }, context) {
      const dates = Array.from({ length: checkDays(days) }, (_, back) =>
        dateOf(Date.now() - back * DAY_MS),
      ).reverse();
      const rows = await db.all<{ date: string; delta_bytes: number }>(
        sql`SELECT date, sum(uploads) uploads, sum(completed) completed, sum(failed) failed, sum(pages) pages, sum(delta_bytes) delta_bytes
          FROM days WHERE ${within(await reachIn(context))} GROUP BY date`,
      );
      const totalAt = (date: string): number =>
        rows.reduce((sum, row) => sum + (row.date <= date ? row.delta_bytes : 0), 0);
      return {
        data: dates.map((date) =>
          fromPlain(pb.DayFiguresSchema, {
            date,
            ...rows.find((row) => row.date === date),
            total_bytes: totalAt(date),
          }),
        ),
      };
    },

    async getUsage(_, context) {
      const period = dateOf(Date.now()).slice(0, "2026-01".length);
      const used = await db.get<object>(
        sql`SELECT sum(pages) pages_used FROM days WHERE ${within(await reachIn(context))} AND date >= ${period}`,
      );
      return fromPlain(pb.GetUsageResponseSchema, { period, ...used });
    },

    async listApiLogs({ method, status, path, authType, ...paging }, context) {
      const where = allOf(
        sql`workspace_id = ${callerIn(context).workspaceId} AND created_at >= ${Date.now() - LOGS_KEPT.ms}`,
        method && sql`method = ${method.toUpperCase()}`,
        status && sql`status = ${status}`,
        path && sql`substr(path, 1, length(${path})) = ${path}`,
        authType && sql`auth_type = ${authType}`,
      );
      const { rows, nextCursor } = await pageOf(db, { table: "logs", where }, paging);
      return { logs: rows.map((row) => fromPlain(pb.ApiLogSchema, row)), nextCursor };
    },
  };
}
