import { badCursor, decodeCursor, encodeCursor, pageLimit } from "../../../../proto/wire/paging.js";
import { allOf, sql, Statement, type Queries } from "./sql.js";

export interface Listing<Row> {
  table: string;
  where: Statement;
  /** By `id` if absent, which is the order of creation. */
  sortBy?: keyof Row & string;
  isAscending?: boolean;
  offset?: number;
}

export const PAGE_ROWS = 50;

export async function pageOf<Row extends { id: string }>(
  db: Queries,
  { table, where, sortBy = "id", isAscending, offset = 0 }: Listing<Row>,
  request: { limit: number; cursor: string },
): Promise<{ rows: Row[]; nextCursor?: string }> {
  const [kind, limit] = [`${table}-${sortBy}`, pageLimit(request.limit, PAGE_ROWS)];
  const [column, direction, beyond] = [sortBy, isAscending ? "ASC" : "DESC", isAscending ? ">" : "<"].map(
    (text) => new Statement(text),
  );
  const last = placeIn(decodeCursor(kind, request.cursor));
  const after =
    last &&
    (sortBy === "id"
      ? sql`id ${beyond} ${last[1]}`
      : sql`(${column}, id) ${beyond} (${last[0]}, ${last[1]})`);
  const rows = await db.all<Row>(
    sql`SELECT * FROM ${new Statement(table)} WHERE ${allOf(where, after)} ORDER BY ${column} ${direction}, id ${direction} LIMIT ${limit + 1} OFFSET ${offset}`,
  );
  const end = rows.length > limit ? rows[limit - 1] : undefined;
  return {
    rows: rows.slice(0, limit),
    nextCursor: end && encodeCursor(kind, [encodeURIComponent(JSON.stringify([end[sortBy], end.id]))]),
  };
}

function placeIn(parts: string[] | undefined): unknown[] | undefined {
  try {
    const place: unknown = parts && JSON.parse(decodeURIComponent(parts[0]!));
    if (!parts || (Array.isArray(place) && place.length === 2)) return place as unknown[] | undefined;
  } catch {
    // As for any other shape.
  }
  throw badCursor();
}
