import { EVENT_TYPES } from "../../proto/wire/event-types.js";
import type { LoggedEvent, Report } from "../../proto/wire/events.js";
import { records, type Postgres, type Queries, type Transaction } from "../state/postgres.js";
import { eventsOf } from "./event-id.js";
import { DROP_BATCH, type EventQuery, type EventStore, type Extent, type Scope } from "./event-store.js";
import { PostgresWatchers } from "./postgres-watchers.js";

/**
 * Whoever adds to a workspace's log or drops from it first locks its head, and keeps that until the commit. So events
 * become visible in the order of their times, from whichever host, and a reader that has passed a time misses none.
 */
export class PostgresEventStore implements EventStore {
  private readonly watchers: PostgresWatchers;

  /** `onInsert` runs inside the transaction, with events of one namespace and sandbox. */
  constructor(
    private readonly db: Postgres,
    private readonly maxPerNamespace: number,
    private readonly onInsert: (transaction: Transaction, events: LoggedEvent[]) => Promise<void>,
    closing: AbortSignal,
  ) {
    this.watchers = new PostgresWatchers(db, closing);
  }

  append(report: Report): Promise<LoggedEvent[]> {
    return this.db.inOrder(report.workspaceId, (transaction) => this.insert(transaction, [report]));
  }

  appendFrom(source: string, reports: Report[]): Promise<void> {
    return this.db.transaction(async (transaction) => {
      const { position_us } = (await transaction.get<{ position_us: number }>(
        "INSERT INTO event_sources VALUES ($1, 0) ON CONFLICT (name) DO UPDATE SET name = $1 RETURNING position_us",
        source,
      ))!;
      const fresh = reports.filter(({ timeUs }) => timeUs > position_us);
      await this.insert(transaction, fresh);
      await transaction.all(
        "UPDATE event_sources SET position_us = $2 WHERE name = $1",
        source,
        fresh.at(-1)?.timeUs ?? position_us,
      );
    });
  }

  async positionOf(source: string): Promise<number> {
    const query = "SELECT position_us FROM event_sources WHERE name = $1";
    return (await this.db.get<{ position_us: number }>(query, source))?.position_us ?? 0;
  }

  read(query: EventQuery): Promise<LoggedEvent[]> {
    const { text, values } = timesOf(query);
    return records(
      this.db,
      `SELECT record FROM events WHERE workspace_id = $1 AND time_us = ANY (ARRAY(${text}))
       ORDER BY time_us ${directionOf(query)}`,
      ...values,
    );
  }

  async extentOf({ workspaceId, namespace }: Scope): Promise<Extent> {
    const extent = await this.db.get<Extent>(
      `SELECT head.last_us "lastUs",
         CASE WHEN $2::text IS NULL THEN head.dropped_us ELSE greatest(tally.dropped_us, expired_us) END "droppedUs"
       FROM event_heads head LEFT JOIN event_tallies tally ON tally.workspace_id = $1 AND namespace = $2
       WHERE head.workspace_id = $1`,
      workspaceId,
      namespace,
    );
    return extent ?? { lastUs: 0, droppedUs: 0 };
  }

  watch(scope: Scope, listener: () => void): () => void {
    return this.watchers.add(scope, listener);
  }

  expire(throughUs: number): Promise<boolean> {
    return this.db.transaction(async (transaction) => {
      const due = await transaction.get<{ id: string }>(
        `SELECT workspace_id id FROM event_heads head
         WHERE (SELECT min(time_us) FROM events WHERE workspace_id = head.workspace_id) <= $1 LIMIT 1 FOR UPDATE`,
        throughUs,
      );
      if (!due) return false;
      await drop(transaction, { workspaceId: due.id, throughUs, from: "oldest", limit: DROP_BATCH });
      return true;
    });
  }

  /** Call inside a transaction of any store of this database. */
  async insert(transaction: Transaction, reports: Report[]): Promise<LoggedEvent[]> {
    const runs: Report[][] = [];
    for (const report of reports.filter(({ happenings }) => happenings.length > 0)) {
      const run = runs.at(-1);
      const continues = (["workspaceId", "namespace", "sandboxId"] as const).every(
        (part) => run?.[0]![part] === report[part],
      );
      if (run && continues) run.push(report);
      else runs.push([report]);
    }
    const logged: LoggedEvent[][] = [];
    for (const run of runs) logged.push(await this.insertRun(transaction, run));
    return logged.flat();
  }

  private async insertRun(transaction: Transaction, reports: Report[]): Promise<LoggedEvent[]> {
    const { workspaceId, namespace = "" } = reports[0]!;
    const head = (await transaction.get<{ lastUs: number }>(
      `INSERT INTO event_heads VALUES ($1, 0) ON CONFLICT (workspace_id) DO UPDATE SET workspace_id = $1
       RETURNING last_us "lastUs"`,
      workspaceId,
    ))!;
    const events = reports.flatMap((report) => eventsOf(report, head));
    const excess = (await storeEvents(transaction, events)) - this.maxPerNamespace;
    await this.onInsert(transaction, events);
    const limit = Math.min(excess, events.length + DROP_BATCH);
    if (limit > 0) await drop(transaction, { workspaceId, namespace, from: "oldest", limit });
    transaction.afterCommit(() => this.watchers.wake({ workspaceId, namespace }, head.lastUs));
    return events;
  }
}

/** They are of one namespace, whose number of events this returns. Their workspace's head must exist. */
export async function storeEvents(db: Queries, events: LoggedEvent[]): Promise<number> {
  const { workspaceId, namespace = "", timeUs } = events.at(-1)!;
  const tally = await db.get<{ count: number }>(
    `WITH added AS (
       INSERT INTO events SELECT $1, time_us, $2, type, record
       FROM unnest($4::bigint[], $5::text[], $6::json[]) new (time_us, type, record)
     ), head AS (UPDATE event_heads SET last_us = greatest(last_us, $3) WHERE workspace_id = $1)
     INSERT INTO event_tallies AS tally VALUES ($1, $2, cardinality($4), $3)
     ON CONFLICT (workspace_id, namespace) DO UPDATE SET count = tally.count + excluded.count, last_us = $3
     RETURNING count`,
    ...[workspaceId, namespace, timeUs],
    events.map((event) => event.timeUs),
    events.map(({ type }) => type),
    events.map((event) => JSON.stringify(event)),
  );
  return tally!.count;
}

const directionOf = ({ from }: EventQuery): string => (from === "oldest" ? "ASC" : "DESC");

/** Reads one run of an index for each type, so a page costs the same however much the filter leaves out. */
function timesOf(query: EventQuery): { text: string; values: unknown[] } {
  const { workspaceId, namespace, types, limit, afterUs = 0, throughUs = Number.MAX_SAFE_INTEGER } = query;
  const values: unknown[] = [workspaceId, afterUs, throughUs, limit];
  const range = "SELECT time_us FROM events WHERE workspace_id = $1 AND time_us > $2 AND time_us <= $3";
  const page = `ORDER BY time_us ${directionOf(query)} LIMIT $4`;
  if (namespace === undefined && types === undefined) return { text: `${range} ${page}`, values };
  values.push(types ?? EVENT_TYPES, ...(namespace === undefined ? [] : [namespace]));
  const run = `${range} AND type = wanted ${namespace === undefined ? "" : "AND namespace = $6"} ${page}`;
  return { text: `SELECT time_us FROM unnest($5::text[]) wanted, LATERAL (${run}) run ${page}`, values };
}

/** Without a namespace, they leave for their age. */
async function drop(transaction: Queries, query: EventQuery): Promise<void> {
  const { text, values } = timesOf(query);
  const expiry = query.namespace === undefined ? ", expired_us = greatest(expired_us, last.us)" : "";
  const emptied = await transaction.all<{ namespace: string }>(
    `WITH gone AS (
       DELETE FROM events WHERE workspace_id = $1 AND time_us = ANY (ARRAY(${text})) RETURNING namespace, time_us
     ), head AS (
       UPDATE event_heads SET dropped_us = greatest(dropped_us, last.us) ${expiry}
       FROM (SELECT max(time_us) us FROM gone) last WHERE workspace_id = $1
     ), tallies AS (
       UPDATE event_tallies tally SET count = tally.count - lost.count, dropped_us = lost.us
       FROM (SELECT namespace, count(*), max(time_us) us FROM gone GROUP BY 1) lost
       WHERE workspace_id = $1 AND tally.namespace = lost.namespace RETURNING tally.namespace, tally.count
     ) SELECT namespace FROM tallies WHERE count = 0`,
    ...values,
  );
  if (emptied.length === 0) return;
  await transaction.all(
    "DELETE FROM event_tallies WHERE workspace_id = $1 AND namespace = ANY ($2)",
    query.workspaceId,
    emptied.map(({ namespace }) => namespace),
  );
}
