/** A delivery's changes of state, which are the same in every store. */
import type { LoggedEvent } from "../../proto/wire/events.js";
import {
  QUEUE_LIMITS,
  type Attempt,
  type Delivery,
  type DeliveryState,
  type PendingDelivery,
} from "./delivery-queue.js";

export const STATES = Object.keys(QUEUE_LIMITS) as DeliveryState[];
/** The most deliveries that one transaction fails or removes. */
export const BATCH = 500;

/** It counts a webhook's deliveries in each state. */
export type QueueRow = Record<DeliveryState, number> & { lastSequence: number; lastAttempt?: Attempt };

export const emptyRow = (): QueueRow => ({ lastSequence: 0, pending: 0, delivered: 0, failed: 0 });

/** One that finds the queue full has failed already. */
export function queued(row: QueueRow, event: LoggedEvent, maxPending: number): Delivery {
  const delivery = newDelivery(row, event);
  if (row.pending < maxPending) return delivery;
  return abandoned(delivery, `${row.pending} deliveries were pending, which is the most`);
}

export function sentDirectly(row: QueueRow, event: LoggedEvent, attempt: Attempt): Delivery {
  return attempted(row, newDelivery(row, event), attempt);
}

export function attempted(
  row: QueueRow,
  delivery: PendingDelivery,
  attempt: Attempt,
  retryAtMs?: number,
): Delivery {
  const tried = { ...delivery, attempts: delivery.attempts + 1, lastAttempt: (row.lastAttempt = attempt) };
  return retryAtMs === undefined ? finished(tried, attempt) : { ...tried, dueAtMs: retryAtMs };
}

export function abandoned(delivery: PendingDelivery, error: string): Delivery {
  return finished(delivery, { startedAtMs: Date.now(), durationMs: 0, error });
}

function newDelivery(row: QueueRow, event: LoggedEvent): PendingDelivery {
  const { id: eventId, type: eventType, namespace } = event;
  const nowMs = Date.now();
  const base = {
    sequence: ++row.lastSequence,
    eventId,
    eventType,
    namespace,
    createdAtMs: nowMs,
    attempts: 0,
  };
  return { ...base, state: "pending", dueAtMs: nowMs, event };
}

function finished(delivery: PendingDelivery, lastAttempt: Attempt): Delivery {
  const { sequence, eventId, eventType, namespace, createdAtMs, attempts } = delivery;
  const state = lastAttempt.error === undefined ? "delivered" : "failed";
  return { sequence, eventId, eventType, namespace, createdAtMs, attempts, state, lastAttempt };
}
