import type { ListDocumentsRequest } from "../../../../proto/gen/troved/v1/documents_pb.js";
import { checkText } from "../../../exec/check-command.js";
import { within, type Reach } from "../caller.js";
import { pageOf } from "../catalog/paging.js";
import { DOCUMENT_STATUSES, type DocumentRow, type Place } from "../catalog/rows.js";
import { allOf, contains, listOf, type Queries, sql, type Statement } from "../catalog/sql.js";
import { checkChoice, checkCount } from "../check.js";
import type { Parts } from "../parts.js";

const SORTS = ["created_at", "updated_at", "filename", "size_bytes"] as const;
const MATCHES_MAX = 10_000;

export const present = (reach: Reach): Statement => sql`${within(reach)} AND gone_at IS NULL`;

export async function listDocuments(
  { db, indexes }: Parts,
  place: Place,
  request: ListDocumentsRequest,
): Promise<{ rows: DocumentRow[]; nextCursor?: string }> {
  const { search, metadata } = request;
  checkText("search", search, 1024);
  checkCount("the number of filters on metadata", Object.keys(metadata).length, 0, 50);
  const status = checkChoice("status", request.status, DOCUMENT_STATUSES);
  const sortBy = checkChoice("sort_by", request.sortBy, SORTS) ?? "created_at";
  const isIndexed =
    search && (await db.get(sql`SELECT 1 FROM spaces WHERE ${within(place)} AND is_indexed = 1`));
  const matches = isIndexed ? await indexes.documentsWith(place, search, MATCHES_MAX) : [];
  const where = allOf(
    present(place),
    status && sql`status = ${status}`,
    search && sql`(${contains(sql`filename`, search)} OR id IN ${listOf(matches)})`,
    ...Object.entries(metadata).map(
      ([key, value]) =>
        sql`EXISTS (SELECT 1 FROM json_each(metadata) WHERE key = ${key} AND value = ${value})`,
    ),
  );
  const isAscending = checkChoice("sort_order", request.sortOrder, ["asc", "desc"]) === "asc";
  return pageOf<DocumentRow>(
    db,
    { table: "documents", where, isAscending, sortBy: sortBy === "created_at" ? "id" : sortBy },
    request,
  );
}

/** How many documents there are, in all and by status, and their own files' bytes. */
export async function countDocuments(
  db: Queries,
  reach: Reach,
): Promise<{ files: number; bytes: number; variants: number; statuses: Record<string, number> }> {
  const rows = await db.all<{ status: string; files: number; bytes: number; made: number }>(
    sql`SELECT status, count(*) files, sum(size_bytes) bytes, sum(json_array_length(variants)) made FROM documents WHERE ${present(reach)} GROUP BY status`,
  );
  const sum = (name: "files" | "bytes" | "made"): number => rows.reduce((total, row) => total + row[name], 0);
  const statuses = Object.fromEntries(
    DOCUMENT_STATUSES.map((status) => [status, rows.find((row) => row.status === status)?.files ?? 0]),
  );
  return { files: sum("files"), bytes: sum("bytes"), variants: sum("made"), statuses };
}
