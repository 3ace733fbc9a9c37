import type { EventType } from "../../proto/wire/event-types.js";
import type { LoggedEvent } from "../../proto/wire/events.js";

export interface Attempt {
  startedAtMs: number;
  durationMs: number;
  /** Absent if no answer came. */
  status?: number;
  /** Absent after a success. */
  error?: string;
}

interface DeliveryBase {
  /** Rises with each delivery of one webhook. */
  sequence: number;
  eventId: string;
  eventType: EventType;
  namespace?: string;
  createdAtMs: number;
  attempts: number;
  lastAttempt?: Attempt;
}

/** It has its own copy of the event, and so does not depend on how long the log keeps that. */
export interface PendingDelivery extends DeliveryBase {
  state: "pending";
  dueAtMs: number;
  event: LoggedEvent;
}

export type Delivery = PendingDelivery | (DeliveryBase & { state: "delivered" | "failed" });
export type DeliveryState = Delivery["state"];

export interface QueueStatus {
  pending: number;
  lastAttempt?: Attempt;
}

/** For one webhook. An event that finds its queue full is recorded as failed. */
export const QUEUE_LIMITS = { pending: 1_000_000, delivered: 10_000, failed: 10_000 };

/** Each webhook's pending deliveries, and its latest finished ones. A change is durable when it resolves. */
export interface DeliveryQueue {
  /** False, and no change, if they do not all fit. */
  enqueue(webhookId: string, events: LoggedEvent[]): Promise<boolean>;
  /** Adds to the history a delivery that was never queued. */
  recordDirect(webhookId: string, event: LoggedEvent, attempt: Attempt): Promise<void>;
  /** The one that is due first, but for those whose sequence is in `skipped`. */
  next(webhookId: string, skipped: ReadonlySet<number>): Promise<PendingDelivery | undefined>;
  /** Without `retryAtMs`, the delivery is finished. */
  recordAttempt(webhookId: string, sequence: number, attempt: Attempt, retryAtMs?: number): Promise<void>;
  /** Fails pending deliveries, in the order of `next`, for as long as `why` gives a cause. True if more may follow. */
  giveUp(
    webhookId: string,
    skipped: ReadonlySet<number>,
    why: (delivery: PendingDelivery) => string | undefined,
  ): Promise<boolean>;
  /** Newest first. */
  list(
    webhookId: string,
    page: { state?: DeliveryState; before?: number; limit: number },
  ): Promise<Delivery[]>;
  statusOf(webhookId: string): Promise<QueueStatus>;
  /** Of all webhooks whose deliveries this host sends. */
  countPending(): Promise<number>;
  /** Calls `listener` for each webhook that has pending deliveries now, and later for each that gets more. */
  watch(listener: (webhookId: string) => void): Promise<void>;
  /** Removes some deliveries of deleted webhooks. Returns whether more may be due. */
  sweep(): Promise<boolean>;
}
