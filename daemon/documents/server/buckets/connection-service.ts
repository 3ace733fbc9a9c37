import type { HandlerContext, ServiceImpl } from "@connectrpc/connect";
import * as pb from "../../../../proto/gen/troved/v1/connections_pb.js";
import { refusal } from "../../../../proto/wire/errors.js";
import { pageLimit } from "../../../../proto/wire/paging.js";
import { fromPlain } from "../../../../proto/wire/plain.js";
import { checkText } from "../../../exec/check-command.js";
import { askedPlace, callerIn, find, limited, reachOf, within } from "../caller.js";
import { noteSpace } from "../catalog/documents.js";
import { PAGE_ROWS } from "../catalog/paging.js";
import { newId, type ConnectionRow, type SyncRow } from "../catalog/rows.js";
import { insert, sql, update } from "../catalog/sql.js";
import { checkRequired, invalid } from "../check.js";
import type { Follower } from "../files/follower.js";
import type { Parts } from "../parts.js";
import { RemoteError, rethrow } from "../remote.js";
import { ANSWER_MS, hasDots } from "./bucket.js";
import { bucketOf, checkAccess, checkKind, credentialsOf, KINDS, openBucket } from "./kinds.js";
import type { Syncs } from "./syncs.js";

const CONNECTIONS_MAX = { space: 100, workspace: 10_000 };

export function connectionService(
  parts: Parts,
  follower: Follower,
  syncs: Syncs,
): ServiceImpl<typeof pb.ConnectionService> {
  const { db, remote, secrets } = parts;
  const own = ({ connectionId }: { connectionId: string }, context: HandlerContext): Promise<ConnectionRow> =>
    find(db, "connection", callerIn(context), connectionId);
  const described = (row: ConnectionRow): pb.Connection => fromPlain(pb.ConnectionSchema, row);
  const syncsOf = ({ id }: ConnectionRow): Promise<SyncRow[]> =>
    db.all(sql`SELECT * FROM syncs WHERE connection_id = ${id} ORDER BY id DESC`);

  /** Why its bucket cannot be listed, if it cannot. */
  const objectionTo = (row: ConnectionRow, context: HandlerContext): Promise<string | undefined> =>
    bucketOf(parts, row)
      .list({ prefix: row.prefix, limit: 1 }, limited(context, ANSWER_MS))
      .then(
        () => undefined,
        (error: unknown) => (error instanceof RemoteError ? error.message : rethrow(error)),
      );

  async function create(
    request: pb.CreateConnectionRequest | pb.VerifyConnectionRequest,
    context: HandlerContext,
    verifies: boolean,
  ): Promise<{ connection: pb.Connection }> {
    const { provider, bucket, prefix, region, endpoint } = request;
    const [caller, id, now] = [callerIn(context), newId("conn"), Date.now()];
    const place = askedPlace(caller, request.space);
    const access = checkAccess(remote, request);
    checkText("prefix", prefix, 512);
    if (hasDots(prefix)) throw invalid('prefix may not hold "." or ".." as a name');
    const row: ConnectionRow = {
      ...{ id, ...place, provider, bucket, prefix, name: checkRequired("name", request.name, 256) },
      ...{
        region: region ? access.region : null,
        endpoint: endpoint ? access.endpoint : null,
        sealed_credentials: secrets.seal(id, JSON.stringify(access)),
      },
      ...{ status: verifies ? "active" : "pending", last_sync_at: null, created_at: now, updated_at: now },
    };
    const objection = verifies && (await objectionTo(row, context));
    if (objection) throw refusal("invalid_argument", `the bucket cannot be listed: ${objection}`);
    await follower.readLog(caller.workspaceId);
    await db.change(caller.actor, async (change) => {
      for (const [level, reach] of [
        ["space", place],
        ["workspace", { workspace_id: place.workspace_id }],
      ] as const) {
        const { n } = (await change.get<{ n: number }>(
          sql`SELECT count(*) n FROM connections WHERE ${within(reach)}`,
        ))!;
        if (n >= CONNECTIONS_MAX[level])
          throw refusal("conflict", `a ${level} may have ${CONNECTIONS_MAX[level]} connections`);
      }
      await noteSpace(change, place);
      await change.all(insert("connections", row));
    });
    return { connection: described(row) };
  }

  return {
    createConnection: (request, context) => create(request, context, false),
    verifyConnection: (request, context) => create(request, context, true),
    getConnection: async (request, context) => ({ connection: described(await own(request, context)) }),

    async listConnections(_, context) {
      const reach = reachOf(callerIn(context));
      await follower.readLog(reach.workspace_id);
      return {
        connections: (
          await db.all<ConnectionRow>(sql`SELECT * FROM connections WHERE ${within(reach)} ORDER BY id`)
        ).map(described),
      };
    },

    async deleteConnection(request, context) {
      await db.all(sql`DELETE FROM connections WHERE id = ${(await own(request, context)).id}`);
      return {};
    },

    async testConnection(request, context) {
      const row = await own(request, context);
      const message = await objectionTo(row, context);
      await db.all(
        update("connections", row.id, { status: message ? "error" : "active", updated_at: Date.now() }),
      );
      return { success: !message, message };
    },

    listBucketProviders: () => ({
      providers: Object.entries(KINDS).map(([id, { name }]) => ({
        id,
        name,
        authType: id === "azure_blob" ? "account_key" : "access_key",
      })),
    }),

    getSetupSteps({ provider }) {
      const [{ name, source }, credentials] = [
        KINDS[checkKind(provider)],
        credentialsOf(checkKind(provider)),
      ];
      const steps = [
        `In ${name}, get ${source} that can list and read the bucket, and write to it if you will upload`,
        `Send it as credentials (${credentials.join(", ")}) to POST /roset/v1/connections/verify, with the bucket and its region or endpoint`,
      ];
      return { provider, instructions: { steps, credentials } };
    },

    listBuckets: async (request, context) => ({
      buckets: await openBucket(remote, request.provider, checkAccess(remote, request))
        .listBuckets(limited(context, ANSWER_MS))
        .catch(rethrow),
    }),

    async browseBucket({ prefix: asked, limit, cursor, ...request }, context) {
      checkText("prefix", asked, 1024);
      checkText("cursor", cursor, 4096);
      const row = await own(request, context);
      const prefix = asked.startsWith(row.prefix) ? asked : row.prefix + asked;
      const wish = { prefix, limit: pageLimit(limit, PAGE_ROWS), cursor };
      const { objects, next } = await bucketOf(parts, row)
        .list(wish, limited(context, ANSWER_MS))
        .catch(rethrow);
      return {
        objects: objects
          .filter(({ key }) => key.startsWith(prefix))
          .map((one) => fromPlain(pb.BucketObjectSchema, one)),
        nextCursor: next,
      };
    },

    previewSync: async (request, context) =>
      fromPlain(
        pb.PreviewSyncResponseSchema,
        await syncs.preview(await own(request, context), context.signal).catch(rethrow),
      ),

    startSync: async (request, context) => ({
      sync: fromPlain(pb.SyncSchema, await syncs.start(await own(request, context), callerIn(context).actor)),
    }),

    async getSyncProgress(request, context) {
      const [latest] = await syncsOf(await own(request, context));
      if (!latest) return { status: "idle" };
      const { status, synced, started_at } = latest;
      const total = latest.total !== null && latest.total >= synced ? latest.total : null;
      const percent =
        status === "completed" ? 100 : total && Math.min(99, Math.floor((100 * synced) / total));
      const isPaced = status === "syncing" && total && synced > 0;
      const eta_seconds = isPaced
        ? Math.ceil((Math.max(0, Date.now() - started_at) / 1000 / synced) * (total - synced))
        : null;
      return fromPlain(pb.GetSyncProgressResponseSchema, {
        ...latest,
        total,
        percent,
        eta_seconds: status === "completed" ? 0 : eta_seconds,
      });
    },

    listSyncs: async (request, context) => ({
      syncs: (await syncsOf(await own(request, context))).map((row) => fromPlain(pb.SyncSchema, row)),
    }),
  };
}
