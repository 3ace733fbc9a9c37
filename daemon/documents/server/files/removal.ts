import type { Actor } from "../../../../proto/wire/events.js";
import { within } from "../caller.js";
import { getDocument, saveDocument } from "../catalog/documents.js";
import type { DocumentRow, Place } from "../catalog/rows.js";
import { listOf, sql } from "../catalog/sql.js";
import { dropJobs } from "../jobs/queue.js";
import type { Parts } from "../parts.js";
import { folderOf } from "./shelf.js";

const DAY_MS = 86_400_000;
const KEPT_MS = { awaited: DAY_MS, gone: 90 * DAY_MS, batch: 30 * DAY_MS };
const AT_ONCE = 200;

/** Marks a document as gone, and takes its text out of the index. Call in its turn. */
export async function bury({ db, indexes }: Parts, { id }: DocumentRow, deleter?: Actor): Promise<void> {
  const document = await db.change(deleter, async (change) => {
    const { doubts, gone_at, is_deleted } = (await getDocument(change, id))!;
    await dropJobs(change, [id]);
    const fields = {
      gone_at: gone_at ?? Date.now(),
      is_deleted: deleter ? 1 : is_deleted,
      indexed_sha256: null,
      job_id: null,
    };
    // The doubt has a crash between here and the index mended.
    return saveDocument(change, id, { ...fields, doubts: deleter ? doubts + 1 : doubts });
  });
  await indexes.remove(document);
}

/** False if it was gone already. */
export function deleteDocument(parts: Parts, id: string, actor: Actor): Promise<boolean> {
  return parts.turns.take(id, async () => {
    const document = await getDocument(parts.db, id);
    if (!document || document.gone_at) return false;
    await parts.shelf.remove(document, folderOf(id), actor);
    await bury(parts, document, actor);
    return true;
  });
}

/** For a namespace that was deleted, which no restore can bring back. */
export async function forgetSpace({ db, indexes, turns }: Parts, place: Place): Promise<void> {
  for (
    let rows;
    (rows = await db.all<DocumentRow>(sql`SELECT id FROM documents WHERE ${within(place)} LIMIT ${AT_ONCE}`))
      .length > 0;
  ) {
    const ids = rows.map(({ id }) => id);
    await db.change(undefined, async (change) => {
      await dropJobs(change, ids);
      for (const id of ids) await saveDocument(change, id, { gone_at: Date.now() });
    });
    await Promise.all(ids.map((id) => turns.take(id, () => {})));
    await db.all(sql`DELETE FROM documents WHERE id IN ${listOf(ids)}`);
  }
  await indexes.destroy(place);
  await db.change(undefined, async (change) => {
    for (const table of [sql`connections`, sql`batches`, sql`spaces`])
      await change.all(sql`DELETE FROM ${table} WHERE ${within(place)}`);
  });
}

/** Removes some of what has waited, or been gone, for too long. Returns whether more may be due. */
export async function sweepDocuments(parts: Parts): Promise<boolean> {
  const [{ db, turns, owned }, now] = [parts, Date.now()];
  await db.all(
    sql`DELETE FROM batches WHERE ${owned.where} AND is_announced = 1 AND created_at < ${now - KEPT_MS.batch}`,
  );
  await db.all(
    sql`DELETE FROM documents WHERE ${owned.where} AND doubts = 0 AND gone_at < ${now - KEPT_MS.gone}`,
  );
  const overdue = sql`${owned.where} AND status = 'uploading' AND gone_at IS NULL AND created_at < ${now - KEPT_MS.awaited}`;
  const rows = await db.all<DocumentRow>(sql`SELECT id FROM documents WHERE ${overdue} LIMIT ${AT_ONCE}`);
  for (const { id } of rows) {
    await turns.take(id, async () => {
      const document = await db.get<DocumentRow>(
        sql`SELECT * FROM documents WHERE id = ${id} AND ${overdue}`,
      );
      if (document) await bury(parts, document);
    });
  }
  return rows.length === AT_ONCE;
}
