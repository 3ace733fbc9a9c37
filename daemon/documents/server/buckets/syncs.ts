import { isRefusal, refusal } from "../../../../proto/wire/errors.js";
import type { Actor } from "../../../../proto/wire/events.js";
import { requireRoom } from "../catalog/database.js";
import { newId, type ConnectionRow, type Place, type SyncRow } from "../catalog/rows.js";
import { insert, sql, type Statement, update } from "../catalog/sql.js";
import type { Parts } from "../parts.js";
import { RemoteError } from "../remote.js";
import { PAGE_OBJECTS, SIGNED_SECONDS, type BucketObject } from "./bucket.js";
import { bucketOf } from "./kinds.js";
import { differs, nodeAt, putNode } from "./nodes.js";

const OBJECTS_MAX = 1_000_000;
const PAGES_MAX = 5000;
const KEY = { bytes: 1024, depth: 64 };
const PAGE_MS = 60_000;
const RUNNING_MAX = { space: 4, all: 64 };
export const SYNCS_KEPT = 100;

/** Keeps connections' nodes like their buckets. A sync that a crash cut off starts over. */
export class Syncs {
  private readonly running = new Set<string>();

  constructor(private readonly parts: Parts) {}

  /** Takes up those that an earlier process or another host was running. */
  async resume(): Promise<void> {
    for (const sync of await this.parts.db.all<SyncRow>(this.unfinished())) void this.run(sync);
  }

  async start({ id: connection_id, workspace_id, space }: ConnectionRow, actor: Actor): Promise<SyncRow> {
    const { sync, isNew } = await this.parts.db.change(actor, async (change) => {
      const running = await change.all<SyncRow & Place>(this.unfinished());
      const own = running.find((one) => one.connection_id === connection_id);
      if (own) return { sync: own, isNew: false };
      if (
        running.length >= RUNNING_MAX.all ||
        running.filter((one) => one.workspace_id === workspace_id && one.space === space).length >=
          RUNNING_MAX.space
      )
        throw refusal(
          "too_many_requests",
          `${RUNNING_MAX.space} syncs may run at once in a space, and ${RUNNING_MAX.all} in all`,
        );
      const last = await change.get<SyncRow>(
        sql`SELECT total FROM syncs WHERE connection_id = ${connection_id} AND status = 'completed' ORDER BY id DESC LIMIT 1`,
      );
      const row: SyncRow = {
        ...{
          id: newId("sync"),
          connection_id,
          status: "syncing",
          actor,
          synced: 0,
          total: last?.total ?? null,
          error: null,
        },
        ...{ files_added: 0, files_updated: 0, files_deleted: 0, started_at: Date.now(), completed_at: null },
      };
      await change.all(insert("syncs", row));
      await change.all(
        sql`DELETE FROM syncs WHERE id IN (SELECT id FROM syncs WHERE connection_id = ${connection_id} ORDER BY id DESC LIMIT 10 OFFSET ${SYNCS_KEPT})`,
      );
      return { sync: row, isNew: true };
    });
    if (isNew) void this.run(sync);
    return sync;
  }

  async preview(connection: ConnectionRow, signal: AbortSignal): Promise<Record<string, number>> {
    const { db } = this.parts;
    const counts = { new_files: 0, updated_files: 0, total_size_bytes: 0 };
    let kept = 0;
    for await (const objects of this.pages(connection, signal)) {
      for (const object of objects.filter(({ key }) => !key.endsWith("/"))) {
        const node = await nodeAt(db, connection, object.key);
        if (node?.status === "synced") kept++;
        if (node && !differs(node, object)) continue;
        counts[node ? "updated_files" : "new_files"]++;
        counts.total_size_bytes += object.size_bytes;
      }
    }
    const known = await db.get<{ n: number }>(
      sql`SELECT count(*) n FROM nodes WHERE connection_id = ${connection.id} AND type = 'file' AND status = 'synced'`,
    );
    return { ...counts, deleted_files: Math.max(0, known!.n - kept) };
  }

  private unfinished(): Statement {
    return sql`SELECT syncs.*, workspace_id, space FROM syncs JOIN connections ON connections.id = connection_id WHERE syncs.status = 'syncing' AND ${this.parts.owned.where}`;
  }

  private async *pages(connection: ConnectionRow, signal?: AbortSignal): AsyncGenerator<BucketObject[]> {
    const [bucket, { prefix }] = [bucketOf(this.parts, connection), connection];
    const isSound = ({ key }: BucketObject): boolean =>
      key.startsWith(prefix) &&
      key.length > prefix.length &&
      Buffer.byteLength(key) <= KEY.bytes &&
      key.split("/").length <= KEY.depth;
    for (
      let [cursor, total, pages]: [string | undefined, number, number] = [undefined, 0, 0];
      pages === 0 || cursor;
    ) {
      signal?.throwIfAborted();
      const { objects, next } = await bucket.list(
        { prefix, limit: PAGE_OBJECTS, cursor },
        AbortSignal.timeout(PAGE_MS),
      );
      if ((total += objects.length) > OBJECTS_MAX || ++pages > PAGES_MAX)
        throw new RemoteError(
          `the bucket has more than ${OBJECTS_MAX} objects; connect a narrower prefix`,
          undefined,
          false,
        );
      yield objects.filter(isSound);
      cursor = next;
    }
  }

  /** Never rejects. */
  private async run(sync: SyncRow): Promise<void> {
    const { db, log } = this.parts;
    if (this.running.has(sync.id)) return;
    this.running.add(sync.id);
    try {
      if (await db.get(sql`SELECT 1 FROM syncs WHERE id = ${sync.id} AND status = 'syncing'`))
        await this.copy(sync);
    } catch (err) {
      const isKnown = err instanceof RemoteError || isRefusal(err);
      if (!isKnown) log.error({ err, sync_id: sync.id }, "a sync failed");
      await db
        .change(sync.actor, async (change) => {
          await change.all(
            update("syncs", sync.id, {
              status: "failed",
              error: isKnown ? err.message : "internal error",
              completed_at: Date.now(),
            }),
          );
          await change.all(
            update("connections", sync.connection_id, { status: "error", updated_at: Date.now() }),
          );
        })
        .catch(() => {});
    } finally {
      this.running.delete(sync.id);
    }
  }

  private async copy(sync: SyncRow): Promise<void> {
    const { db } = this.parts;
    const { id, connection_id, actor } = sync;
    const own = sql`SELECT * FROM connections WHERE id = ${connection_id}`;
    const connection = await db.get<ConnectionRow>(own);
    if (!connection) return;
    const counts = { synced: 0, files_added: sync.files_added, files_updated: sync.files_updated };
    const [sinceMs, folders] = [Date.now(), new Map<string, string>()];
    for await (const objects of this.pages(connection)) {
      requireRoom();
      const isThere = await db.change(actor, async (change) => {
        if (!(await change.get(own))) return false;
        folders.clear();
        for (const { key, size_bytes, etag } of objects) {
          const { node, old } = await putNode(
            change,
            connection,
            key,
            key.endsWith("/") ? {} : { size_bytes, etag, status: "synced" },
            folders,
          );
          if (node.type === "folder") continue;
          counts.synced++;
          if (!old || differs(old, node)) counts[old ? "files_updated" : "files_added"]++;
        }
        return change.all(update("syncs", id, counts));
      });
      if (!isThere) return;
    }
    await db.change(actor, async (change) => {
      if (!(await change.get(own))) return;
      const [now, unseen] = [Date.now(), sql`connection_id = ${connection_id} AND seen_at < ${sinceMs}`];
      const gone = await change.all(
        sql`DELETE FROM nodes WHERE ${unseen} AND type = 'file' AND status = 'synced' RETURNING 1`,
      );
      await change.all(
        sql`DELETE FROM nodes WHERE ${unseen} AND status = 'uploading' AND seen_at < ${now - 24_000 * SIGNED_SECONDS}`,
      );
      const emptied = sql`DELETE FROM nodes WHERE ${unseen} AND type = 'folder' AND NOT EXISTS (SELECT 1 FROM nodes child WHERE child.parent_id = nodes.id) RETURNING 1`;
      while ((await change.all(emptied)).length > 0);
      await change.all(
        update("syncs", id, {
          status: "completed",
          total: counts.synced,
          files_deleted: gone.length,
          completed_at: now,
        }),
      );
      await change.all(
        update("connections", connection_id, { status: "active", last_sync_at: now, updated_at: now }),
      );
      await change.tell(connection, {
        type: "connection.synced",
        data: { connection_id, name: connection.name, files_synced: counts.synced },
      });
    });
  }
}
