import type { HandlerContext } from "@connectrpc/connect";
import { refusal } from "../../../proto/wire/errors.js";
import { checkWithinLock } from "../../access/authorize.js";
import { CALLER_HEADER, type Caller } from "../protocol.js";
import type { Place } from "./catalog/rows.js";
import { sql, type Queries, type Statement } from "./catalog/sql.js";

export function callerIn({ requestHeader }: HandlerContext): Caller {
  return JSON.parse(decodeURIComponent(requestHeader.get(CALLER_HEADER)!)) as Caller;
}

/** A workspace, or with a space that one's part of it. */
export type Reach = Pick<Place, "workspace_id"> & Partial<Place>;

/** All that the caller may use. */
export function reachOf({ workspaceId, lock }: Caller): Reach {
  return { workspace_id: workspaceId, space: lock };
}

/** The space that the call names, or else all that the caller may use. */
export function askedReach(caller: Caller, field: string): Reach {
  const space = field || caller.named || caller.lock;
  if (space !== undefined) checkWithinLock(space, caller.lock);
  return { workspace_id: caller.workspaceId, space };
}

export function askedPlace(caller: Caller, field: string): Place {
  return { workspace_id: caller.workspaceId, space: askedReach(caller, field).space ?? "default" };
}

/** Every query on a tenant's rows has this condition. */
export function within({ workspace_id, space }: Reach): Statement {
  return space === undefined
    ? sql`workspace_id = ${workspace_id}`
    : sql`workspace_id = ${workspace_id} AND space = ${space}`;
}

const TABLES = {
  file: sql`documents WHERE gone_at IS NULL AND`,
  job: sql`jobs WHERE`,
  batch: sql`batches WHERE`,
  connection: sql`connections WHERE`,
  node: sql`nodes WHERE`,
};

/** What the caller may not use is not there. */
export async function find<Row>(
  db: Queries,
  kind: keyof typeof TABLES,
  caller: Caller,
  id: string,
): Promise<Row> {
  const row = await db.get<Row>(sql`SELECT * FROM ${TABLES[kind]} id = ${id} AND ${within(reachOf(caller))}`);
  if (row) return row;
  throw refusal("not_found", `there is no ${kind} with that id`);
}

/** Aborts with the call, or after a time. */
export function limited({ signal }: HandlerContext, ms: number): AbortSignal {
  const limit = new AbortController();
  const timer = setTimeout(() => limit.abort(), signal.aborted ? 0 : ms);
  signal.addEventListener("abort", () => (clearTimeout(timer), limit.abort()));
  return limit.signal;
}
