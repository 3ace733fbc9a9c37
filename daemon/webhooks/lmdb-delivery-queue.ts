import type { Database, RootDatabase } from "lmdb";
import type { LoggedEvent } from "../../proto/wire/events.js";
import type { Origin } from "../events/event-store.js";
import { afterCommit, commit, under } from "../state/database.js";
import { mergeRuns } from "../state/merge.js";
import {
  abandoned,
  attempted,
  BATCH,
  emptyRow,
  queued,
  sentDirectly,
  STATES,
  type QueueRow,
} from "./deliveries.js";
import {
  QUEUE_LIMITS,
  type Attempt,
  type Delivery,
  type DeliveryQueue,
  type DeliveryState,
  type PendingDelivery,
  type QueueStatus,
} from "./delivery-queue.js";
import type { LmdbWebhookStore } from "./lmdb-webhook-store.js";
import { matches } from "./webhook-store.js";

/**
 * queues          webhook                        -> QueueRow, which counts the deliveries in each state
 * deliveries      [webhook, state, sequence]     -> Delivery, as JSON
 * deliveries-due  [webhook, due time, sequence]  -> nothing
 */
export class LmdbDeliveryQueue implements DeliveryQueue {
  private readonly queues: Database<QueueRow, string>;
  private readonly deliveries: Database<Delivery, [string, DeliveryState, number]>;
  private readonly due: Database<null, [string, number, number]>;
  private listener?: (webhookId: string) => void;

  constructor(
    private readonly database: RootDatabase,
    private readonly webhooks: LmdbWebhookStore,
    private readonly limits = QUEUE_LIMITS,
  ) {
    this.queues = database.openDB({ name: "queues" });
    this.deliveries = database.openDB({ name: "deliveries", encoding: "json" });
    this.due = database.openDB({ name: "deliveries-due" });
  }

  /** Call inside the change that logs the events. */
  readonly fanOut = (origin: Origin, events: LoggedEvent[]): void => {
    for (const webhook of this.webhooks.listeningTo(origin)) {
      const wanted = events.filter((event) => matches(webhook, event));
      if (wanted.length > 0) this.edit(webhook.id, (row) => this.add(webhook.id, row, wanted));
    }
  };

  enqueue(webhookId: string, events: LoggedEvent[]): Promise<boolean> {
    const change = (row: QueueRow): boolean => {
      const fits = row.pending + events.length <= this.limits.pending;
      if (fits) this.add(webhookId, row, events);
      return fits;
    };
    return commit(this.database, () => this.edit(webhookId, change), "bulk");
  }

  recordDirect(webhookId: string, event: LoggedEvent, attempt: Attempt): Promise<void> {
    return this.change(webhookId, (row) => this.put(webhookId, row, sentDirectly(row, event, attempt)));
  }

  next(webhookId: string, skipped: ReadonlySet<number>): Promise<PendingDelivery | undefined> {
    const [first] = this.inDueOrder(webhookId, skipped, 1);
    return Promise.resolve(first);
  }

  recordAttempt(webhookId: string, sequence: number, attempt: Attempt, retryAtMs?: number): Promise<void> {
    return this.change(webhookId, (row) => {
      const delivery = this.deliveries.get([webhookId, "pending", sequence]);
      if (delivery?.state !== "pending") return;
      this.remove(webhookId, row, delivery);
      this.put(webhookId, row, attempted(row, delivery, attempt, retryAtMs));
    });
  }

  giveUp(
    webhookId: string,
    skipped: ReadonlySet<number>,
    why: (delivery: PendingDelivery) => string | undefined,
  ): Promise<boolean> {
    return this.change(webhookId, (row) => {
      const candidates = this.inDueOrder(webhookId, skipped, BATCH);
      for (const delivery of candidates) {
        const cause = why(delivery);
        if (cause === undefined) return false;
        this.remove(webhookId, row, delivery);
        this.put(webhookId, row, abandoned(delivery, cause));
      }
      return candidates.length === BATCH;
    });
  }

  list(
    webhookId: string,
    page: { state?: DeliveryState; before?: number; limit: number },
  ): Promise<Delivery[]> {
    const runs = (page.state ? [page.state] : STATES).map((state) => {
      const start = [webhookId, state, (page.before ?? Number.MAX_SAFE_INTEGER) - 1];
      return this.deliveries
        .getRange({ start, end: [webhookId, state], reverse: true })
        .map(({ value }) => value);
    });
    return Promise.resolve(mergeRuns(runs, (a, b) => a.sequence > b.sequence, page.limit));
  }

  statusOf(webhookId: string): Promise<QueueStatus> {
    return Promise.resolve(this.queues.get(webhookId) ?? { pending: 0 });
  }

  countPending(): Promise<number> {
    return Promise.resolve([...this.queues.getRange()].reduce((sum, { value }) => sum + value.pending, 0));
  }

  watch(listener: (webhookId: string) => void): Promise<void> {
    this.listener = listener;
    for (const { key, value } of [...this.queues.getRange()]) if (value.pending > 0) listener(key);
    return Promise.resolve();
  }

  async sweep(): Promise<boolean> {
    const [webhookId] = this.queues.getKeys().filter((id) => !this.webhooks.has(id));
    if (webhookId === undefined) return false;
    await this.change(webhookId, (row) => {
      const some = [...this.deliveries.getRange({ ...under(webhookId), limit: BATCH })];
      for (const { value } of some) this.remove(webhookId, row, value);
    });
    return true;
  }

  private change<T>(webhookId: string, change: (row: QueueRow) => T): Promise<T> {
    return commit(this.database, () => this.edit(webhookId, change));
  }

  private edit<T>(webhookId: string, change: (row: QueueRow) => T): T {
    const row = this.queues.get(webhookId) ?? emptyRow();
    const result = change(row);
    if (STATES.some((state) => row[state] > 0)) this.queues.putSync(webhookId, row);
    else this.queues.removeSync(webhookId);
    return result;
  }

  private add(webhookId: string, row: QueueRow, events: LoggedEvent[]): void {
    for (const event of events) this.put(webhookId, row, queued(row, event, this.limits.pending));
    afterCommit(() => this.listener?.(webhookId));
  }

  private put(webhookId: string, row: QueueRow, delivery: Delivery): void {
    const { state, sequence } = delivery;
    this.deliveries.putSync([webhookId, state, sequence], delivery);
    row[state]++;
    if (state === "pending") return void this.due.putSync([webhookId, delivery.dueAtMs, sequence], null);
    const limit = row[state] - this.limits[state];
    const excess = limit > 0 ? [...this.deliveries.getRange({ ...under(webhookId, state), limit })] : [];
    for (const { value } of excess) this.remove(webhookId, row, value);
  }

  private remove(webhookId: string, row: QueueRow, delivery: Delivery): void {
    this.deliveries.removeSync([webhookId, delivery.state, delivery.sequence]);
    if (delivery.state === "pending") this.due.removeSync([webhookId, delivery.dueAtMs, delivery.sequence]);
    row[delivery.state]--;
  }

  private inDueOrder(webhookId: string, skipped: ReadonlySet<number>, limit: number): PendingDelivery[] {
    const keys = [...this.due.getKeys({ ...under(webhookId), limit: limit + skipped.size })];
    const sequences = keys.map(([, , sequence]) => sequence).filter((sequence) => !skipped.has(sequence));
    return sequences
      .slice(0, limit)
      .map((one) => this.deliveries.get([webhookId, "pending", one]) as PendingDelivery);
  }
}
