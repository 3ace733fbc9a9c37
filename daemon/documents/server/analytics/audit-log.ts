import type { ServiceImpl } from "@connectrpc/connect";
import type { AuditService } from "../../../../proto/gen/troved/documents/v1/documents_pb.js";
import type { CallRecord } from "../../protocol.js";
import type { Catalog } from "../catalog/catalog.js";
import { newId } from "../catalog/rows.js";
import { insert, sql } from "../catalog/sql.js";
import type { Parts } from "../parts.js";

export const LOGS_KEPT = { ms: 7 * 86_400_000, perWorkspace: 1_000_000 };
const SWEPT_AT_ONCE = 2000;

export function auditService(db: Catalog): ServiceImpl<typeof AuditService> {
  return {
    recordCalls: ({ calls }) =>
      db.change(undefined, async (change) => {
        for (const call of calls.map((text) => JSON.parse(text) as CallRecord)) {
          const { workspace_id, key_id, created_at: used_at } = call;
          await change.all(insert("logs", { id: newId("log"), ...call }));
          await change.all(
            insert(
              "key_uses",
              { workspace_id, key_id, used_at },
              "ON CONFLICT (workspace_id, key_id) DO UPDATE SET used_at = excluded.used_at",
            ),
          );
        }
        return {};
      }),

    async listKeyUses({ workspaceId }) {
      const rows = await db.all<{ key_id: string; used_at: number }>(
        sql`SELECT * FROM key_uses WHERE workspace_id = ${workspaceId}`,
      );
      return { usedAtMs: Object.fromEntries(rows.map(({ key_id, used_at }) => [key_id, BigInt(used_at)])) };
    },
  };
}

/** Returns whether more may be due. */
export async function sweepLogs({ db, owned }: Parts, retentionMs: number): Promise<boolean> {
  for (const { workspace_id } of await db.all<CallRecord>(
    sql`SELECT DISTINCT workspace_id FROM key_uses WHERE ${owned.where}`,
  )) {
    const own = sql`logs WHERE workspace_id = ${workspace_id}`;
    const edge = await db.get<{ id: string }>(
      sql`SELECT id FROM ${own} ORDER BY id DESC LIMIT 1 OFFSET ${LOGS_KEPT.perWorkspace}`,
    );
    const oldest = sql`SELECT id FROM ${own} ORDER BY id LIMIT ${SWEPT_AT_ONCE}`;
    const removed = await db.all(
      sql`DELETE FROM logs WHERE id IN (${oldest}) AND (created_at < ${Date.now() - Math.min(LOGS_KEPT.ms, retentionMs)} OR id <= ${edge?.id}) RETURNING 1`,
    );
    if (removed.length === SWEPT_AT_ONCE) return true;
  }
  return false;
}
