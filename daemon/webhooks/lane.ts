import { setTimeout as delay } from "node:timers/promises";
import type { LoggedEvent } from "../../proto/wire/events.js";
import type { Logger } from "../../proto/wire/log.js";
import type { Attempt, DeliveryQueue, PendingDelivery } from "./delivery-queue.js";
import type { Dialects } from "./dialects.js";
import { matches, type WebhookRecord, type WebhookStore } from "./webhook-store.js";

/** Deliveries go one at a time, and so in order, until one has waited this long for its turn. */
const PATIENCE_MS = 1000;
const MAX_AT_ONCE = 16;
/** After this many attempts in a row with no answer, one attempt at a time stands in for the whole queue. */
const DOWN_AFTER = 16;
const PROBE_MAX_MS = 15_000;
/** After the store has failed. */
const REST_MS = 5000;

/** What all lanes share. */
export interface Road {
  webhooks: WebhookStore;
  queue: DeliveryQueue;
  dialects: Dialects;
  attempt(webhook: WebhookRecord, event: LoggedEvent): Promise<Attempt>;
  /** Attempts beyond each lane's first, which is never refused. */
  spareAttempts: number;
  stopping: AbortSignal;
  log: Logger;
}

/** Works off one webhook's queue. It waits for nothing that another webhook can hold. */
export class Lane {
  /** The deliveries that are being sent or recorded, by sequence. */
  private readonly busy = new Set<number>();
  private sending = 0;
  private unanswered = 0;
  private probeAtMs = 0;
  private isStale = false;
  private isRunning = false;
  private isRetired = false;
  private timer?: NodeJS.Timeout;

  constructor(
    private readonly road: Road,
    private readonly webhookId: string,
    private readonly onEmpty: () => void,
  ) {}

  get isBusy(): boolean {
    return this.isRunning || this.busy.size > 0;
  }

  /** Looks at the webhook and its queue afresh. */
  wake(): void {
    this.isStale = true;
    if (!this.isRunning && !this.isRetired) void this.run();
  }

  /** For when there is reason to think that the endpoint answers again. */
  forgive(): void {
    this.unanswered = 0;
    this.wake();
  }

  private async run(): Promise<void> {
    const { stopping, log } = this.road;
    this.isRunning = true;
    let wakeAtMs: number | undefined;
    while (this.isStale && !stopping.aborted) {
      this.isStale = false;
      wakeAtMs = await this.startWhatIsDue().catch((err: unknown) => {
        log.error({ err, webhook_id: this.webhookId }, "cannot work on a webhook's queue");
        return Date.now() + REST_MS;
      });
    }
    this.isRunning = false;
    clearTimeout(this.timer);
    this.isRetired = wakeAtMs === undefined && this.busy.size === 0;
    if (this.isRetired) return this.onEmpty();
    // A short limit lets a step of the clock delay a retry but little.
    const waitMs = Math.min((wakeAtMs ?? Infinity) - Date.now(), 60_000);
    this.timer = setTimeout(() => this.wake(), waitMs).unref();
  }

  /** Returns when to look again, or nothing if there is no more work. */
  private async startWhatIsDue(): Promise<number | undefined> {
    const { webhooks, queue } = this.road;
    for (;;) {
      const webhook = await webhooks.find(this.webhookId);
      const delivery = webhook?.isEnabled && (await queue.next(webhook.id, this.busy));
      if (!webhook || !delivery || this.road.stopping.aborted) return undefined;
      if (this.objection(webhook, delivery)) {
        await queue.giveUp(webhook.id, this.busy, (next) => this.objection(webhook, next));
        continue;
      }
      const startAtMs = this.startTime(delivery);
      if (startAtMs > Date.now()) return startAtMs;
      void this.deliver(webhook, delivery);
    }
  }

  /** One whose window has passed still gets its attempt if the endpoint is up, since we may have been down. */
  private objection(webhook: WebhookRecord, { event, createdAtMs }: PendingDelivery): string | undefined {
    if (!matches(webhook, event)) return "the webhook no longer asks for this event";
    const isOverdue = Date.now() > createdAtMs + this.road.dialects[webhook.dialect].windowMs;
    return isOverdue && this.unanswered >= DOWN_AFTER
      ? "the endpoint was down for the rest of the retry window"
      : undefined;
  }

  private startTime({ dueAtMs, attempts }: PendingDelivery): number {
    const isDown = this.unanswered >= DOWN_AFTER;
    if (this.sending === 0) return Math.max(attempts > 0 ? dueAtMs : 0, isDown ? this.probeAtMs : 0);
    if (isDown || this.sending >= MAX_AT_ONCE) return Infinity;
    // Nothing tells this lane when another gives an attempt back.
    return (this.road.spareAttempts > 0 ? dueAtMs : Date.now()) + PATIENCE_MS;
  }

  private async deliver(webhook: WebhookRecord, delivery: PendingDelivery): Promise<void> {
    const { road } = this;
    const { sequence } = delivery;
    this.busy.add(sequence);
    try {
      const attempt = await this.send(webhook, delivery.event);
      if (attempt.status === undefined && road.stopping.aborted) return;
      await road.queue.recordAttempt(
        webhook.id,
        sequence,
        attempt,
        this.retryTime(webhook, delivery, attempt),
      );
    } catch (err) {
      road.log.error({ err, webhook_id: webhook.id }, "a delivery will be made again");
      await delay(REST_MS, null, { signal: road.stopping }).catch(() => {});
    } finally {
      this.busy.delete(sequence);
      this.wake();
    }
  }

  private async send(webhook: WebhookRecord, event: LoggedEvent): Promise<Attempt> {
    const { road } = this;
    const spares = this.sending++ > 0 ? 1 : 0;
    road.spareAttempts -= spares;
    try {
      const attempt = await road.attempt(webhook, event);
      this.unanswered = attempt.status === undefined ? this.unanswered + 1 : 0;
      const restMs = road.dialects[webhook.dialect].retryDelayMs(this.unanswered - DOWN_AFTER + 1);
      this.probeAtMs = Date.now() + Math.min(restMs, PROBE_MAX_MS);
      // The next need not wait for this one's record to reach the disk.
      setImmediate(() => this.wake());
      return attempt;
    } finally {
      this.sending--;
      road.spareAttempts += spares;
    }
  }

  /** The last attempt comes at the end of the window. */
  private retryTime(
    webhook: WebhookRecord,
    delivery: PendingDelivery,
    { error, status }: Attempt,
  ): number | undefined {
    const dialect = this.road.dialects[webhook.dialect];
    const endMs = delivery.createdAtMs + dialect.windowMs;
    if (error === undefined || Date.now() >= endMs || (status && dialect.isFinal?.(status))) return undefined;
    if (delivery.attempts + 1 >= (dialect.attemptsMax ?? Infinity)) return undefined;
    return Math.min(Date.now() + dialect.retryDelayMs(delivery.attempts + 1), endMs);
  }
}
