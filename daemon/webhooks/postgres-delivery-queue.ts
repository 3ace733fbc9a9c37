import type { LoggedEvent } from "../../proto/wire/events.js";
import { records, type Postgres, type Queries, type Transaction } from "../state/postgres.js";
import { repeat } from "../state/repeat.js";
import { abandoned, attempted, BATCH, emptyRow, queued, sentDirectly, type QueueRow } from "./deliveries.js";
import {
  QUEUE_LIMITS,
  type Attempt,
  type Delivery,
  type DeliveryQueue,
  type DeliveryState,
  type PendingDelivery,
  type QueueStatus,
} from "./delivery-queue.js";
import { listeningTo } from "./postgres-webhook-store.js";
import { matches } from "./webhook-store.js";

/** How soon a host sees what another has queued for it; and a queue whose host is gone, or whose webhook has changed. */
const POLL_MS = { news: 200, all: 2000 };
const CLAIMED_AT_ONCE = 100;

/** Puts a delivery in the place of the pending one that it was, if any. */
type Put = (delivery: Delivery, was?: PendingDelivery) => void;

/**
 * A queue with pending deliveries belongs to one host, which alone sends them: the one that found it empty and added to
 * it, or the first to see that its host is gone.
 */
export class PostgresDeliveryQueue implements DeliveryQueue {
  private listener?: (webhookId: string) => void;
  /** The last sequence of each of this host's queues, as of the last poll. */
  private seen = new Map<string, number>();

  constructor(
    private readonly db: Postgres,
    private readonly hostId: string,
    private readonly closing: AbortSignal,
    private readonly limits = QUEUE_LIMITS,
  ) {}

  /** Call inside the transaction that logs the events. */
  readonly fanOut = async (transaction: Transaction, events: LoggedEvent[]): Promise<void> => {
    for (const webhook of await listeningTo(transaction, events[0]!)) {
      const wanted = events.filter((event) => matches(webhook, event));
      if (wanted.length > 0)
        await this.edit(transaction, webhook.id, (row, put) => this.add(row, put, wanted));
    }
  };

  enqueue(webhookId: string, events: LoggedEvent[]): Promise<boolean> {
    return this.change(webhookId, (row, put) => {
      const fits = row.pending + events.length <= this.limits.pending;
      if (fits) this.add(row, put, events);
      return fits;
    });
  }

  recordDirect(webhookId: string, event: LoggedEvent, attempt: Attempt): Promise<void> {
    return this.change(webhookId, (row, put) => put(sentDirectly(row, event, attempt)));
  }

  async next(webhookId: string, skipped: ReadonlySet<number>): Promise<PendingDelivery | undefined> {
    return (await this.inDueOrder(this.db, webhookId, skipped, 1))[0];
  }

  recordAttempt(webhookId: string, sequence: number, attempt: Attempt, retryAtMs?: number): Promise<void> {
    return this.change(webhookId, async (row, put, transaction) => {
      const query =
        "SELECT record FROM deliveries WHERE webhook_id = $1 AND sequence = $2 AND state = 'pending'";
      const [delivery] = await records<PendingDelivery>(transaction, query, webhookId, sequence);
      if (delivery) put(attempted(row, delivery, attempt, retryAtMs), delivery);
    });
  }

  giveUp(
    webhookId: string,
    skipped: ReadonlySet<number>,
    why: (delivery: PendingDelivery) => string | undefined,
  ): Promise<boolean> {
    return this.change(webhookId, async (_row, put, transaction) => {
      const candidates = await this.inDueOrder(transaction, webhookId, skipped, BATCH);
      for (const delivery of candidates) {
        const cause = why(delivery);
        if (cause === undefined) return false;
        put(abandoned(delivery, cause), delivery);
      }
      return candidates.length === BATCH;
    });
  }

  list(
    webhookId: string,
    page: { state?: DeliveryState; before?: number; limit: number },
  ): Promise<Delivery[]> {
    return records(
      this.db,
      `SELECT record FROM deliveries WHERE webhook_id = $1 AND sequence < $2 AND ($3::text IS NULL OR state = $3)
       ORDER BY sequence DESC LIMIT $4`,
      ...[webhookId, page.before ?? Number.MAX_SAFE_INTEGER, page.state, page.limit],
    );
  }

  async statusOf(webhookId: string): Promise<QueueStatus> {
    return (
      (await records<QueueRow>(this.db, "SELECT record FROM queues WHERE webhook_id = $1", webhookId))[0] ??
      emptyRow()
    );
  }

  async countPending(): Promise<number> {
    return (await this.ownQueues()).reduce((sum, { record }) => sum + record.pending, 0);
  }

  watch(listener: (webhookId: string) => void): Promise<void> {
    this.listener = listener;
    // The lanes log the database's absence.
    void repeat(
      POLL_MS.news,
      this.closing,
      () => this.poll(),
      () => {},
    );
    void repeat(
      POLL_MS.all,
      this.closing,
      () => this.claim(),
      () => {},
    );
    return Promise.resolve();
  }

  async sweep(): Promise<boolean> {
    const { id } =
      (await this.db.get<{ id: string }>(
        "SELECT webhook_id id FROM queues WHERE NOT EXISTS (SELECT FROM webhooks WHERE id = webhook_id) LIMIT 1",
      )) ?? {};
    if (id === undefined) return false;
    const removed = await this.db.all(
      `DELETE FROM deliveries WHERE webhook_id = $1
       AND sequence IN (SELECT sequence FROM deliveries WHERE webhook_id = $1 LIMIT $2) RETURNING 1`,
      id,
      BATCH,
    );
    if (removed.length === 0) await this.db.all("DELETE FROM queues WHERE webhook_id = $1", id);
    return true;
  }

  private ownQueues(): Promise<{ id: string; record: QueueRow }[]> {
    return this.db.all(
      "SELECT webhook_id id, record FROM queues WHERE is_waiting AND host_id = $1",
      this.hostId,
    );
  }

  private async poll(): Promise<void> {
    const own = new Map((await this.ownQueues()).map(({ id, record }) => [id, record.lastSequence]));
    for (const [id, sequence] of own) if (this.seen.get(id) !== sequence) this.listener?.(id);
    this.seen = own;
  }

  private async claim(): Promise<void> {
    await this.db.all(
      `UPDATE queues SET host_id = $1 WHERE webhook_id IN (
         SELECT webhook_id FROM queues WHERE is_waiting AND host_id <> $1
         AND NOT EXISTS (SELECT FROM hosts WHERE id = host_id AND is_alive) LIMIT $2 FOR UPDATE SKIP LOCKED)`,
      this.hostId,
      CLAIMED_AT_ONCE,
    );
    this.seen.clear();
  }

  private change<T>(
    webhookId: string,
    change: (row: QueueRow, put: Put, transaction: Queries) => T | Promise<T>,
  ): Promise<T> {
    return this.db.inOrder(webhookId, (transaction) =>
      this.edit(transaction, webhookId, (row, put) => change(row, put, transaction)),
    );
  }

  private async edit<T>(
    transaction: Transaction,
    webhookId: string,
    change: (row: QueueRow, put: Put) => T | Promise<T>,
  ): Promise<T> {
    const { record: row, host_id } = (await transaction.get<{ record: QueueRow; host_id: string }>(
      `INSERT INTO queues VALUES ($1, $2, false, $3) ON CONFLICT (webhook_id)
       DO UPDATE SET host_id = CASE WHEN queues.is_waiting THEN queues.host_id ELSE $2 END RETURNING record, host_id`,
      ...[webhookId, this.hostId, emptyRow()],
    ))!;
    const [changed, { lastSequence }]: [Delivery[], QueueRow] = [[], row];
    const result = await change(row, (delivery, was) => {
      changed.push(delivery);
      row[delivery.state]++;
      if (was) row.pending--;
    });
    await storeDeliveries(transaction, webhookId, changed);
    for (const state of ["delivered", "failed"] as const) {
      if (row[state] <= this.limits[state]) continue;
      await transaction.all(
        `DELETE FROM deliveries WHERE webhook_id = $1 AND sequence IN
         (SELECT sequence FROM deliveries WHERE webhook_id = $1 AND state = $2 ORDER BY sequence LIMIT $3)`,
        ...[webhookId, state, row[state] - this.limits[state]],
      );
      row[state] = this.limits[state];
    }
    await transaction.all(
      "UPDATE queues SET record = $2, is_waiting = $3 WHERE webhook_id = $1",
      webhookId,
      row,
      row.pending > 0,
    );
    if (host_id === this.hostId && row.lastSequence > lastSequence)
      transaction.afterCommit(() => this.listener?.(webhookId));
    return result;
  }

  private add(row: QueueRow, put: Put, events: LoggedEvent[]): void {
    for (const event of events) put(queued(row, event, this.limits.pending));
  }

  private inDueOrder(
    db: Queries,
    webhookId: string,
    skipped: ReadonlySet<number>,
    limit: number,
  ): Promise<PendingDelivery[]> {
    return records(
      db,
      `SELECT record FROM deliveries WHERE webhook_id = $1 AND due_ms IS NOT NULL AND sequence <> ALL ($2)
       AND (SELECT host_id FROM queues WHERE webhook_id = $1) = $3 ORDER BY due_ms, sequence LIMIT $4`,
      ...[webhookId, [...skipped], this.hostId, limit],
    );
  }
}

export async function storeDeliveries(db: Queries, webhookId: string, deliveries: Delivery[]): Promise<void> {
  await db.all(
    `INSERT INTO deliveries SELECT $1, * FROM unnest($2::bigint[], $3::text[], $4::bigint[], $5::json[])
     ON CONFLICT (webhook_id, sequence) DO UPDATE SET state = excluded.state, due_ms = excluded.due_ms, record = excluded.record`,
    webhookId,
    deliveries.map(({ sequence }) => sequence),
    deliveries.map(({ state }) => state),
    deliveries.map((delivery) => (delivery.state === "pending" ? delivery.dueAtMs : null)),
    deliveries.map((delivery) => JSON.stringify(delivery)),
  );
}
