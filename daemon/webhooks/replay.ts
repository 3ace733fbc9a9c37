import { refusal } from "../../proto/wire/errors.js";
import type { EventStore } from "../events/event-store.js";
import { findEvent } from "../events/find-event.js";
import { QUEUE_LIMITS, type DeliveryQueue } from "./delivery-queue.js";
import { matches, type WebhookRecord } from "./webhook-store.js";

const PAGE_EVENTS = 250;
const MAX_PAGES = 400;

export interface Replayed {
  count: number;
  skipped?: number;
  /** Where it stopped, if that was before the end. */
  stoppedAtUs?: number;
}

/** Queues events of the log for a webhook. They keep their ids. */
export class Replayer {
  constructor(
    private readonly events: EventStore,
    private readonly queue: DeliveryQueue,
  ) {}

  async range(
    webhook: WebhookRecord,
    { sinceUs, untilUs, only }: { sinceUs: number; untilUs: number; only?: string[] },
    signal: AbortSignal,
  ): Promise<Replayed> {
    const { id, workspaceId, namespace, types } = webhook;
    const throughUs = Math.min(untilUs, (await this.events.extentOf(webhook)).lastUs);
    let [count, skipped, afterUs] = [0, 0, sinceUs];
    for (let pages = 0; pages < MAX_PAGES; pages++) {
      signal.throwIfAborted();
      const query = { workspaceId, namespace, types, afterUs, throughUs, limit: PAGE_EVENTS };
      const page = await this.events.read({ ...query, from: "oldest" });
      const matching = page.filter((event) => matches(webhook, event));
      const wanted = matching.filter(({ type }) => only?.includes(type) ?? true);
      if (!(await this.queue.enqueue(id, wanted))) {
        if (pages > 0) break;
        throw queueFull();
      }
      count += wanted.length;
      skipped += matching.length - wanted.length;
      if (page.length < PAGE_EVENTS) return { count, skipped };
      afterUs = page.at(-1)!.timeUs;
    }
    return { count, skipped, stoppedAtUs: afterUs };
  }

  async one(webhook: WebhookRecord, eventId: string): Promise<Replayed> {
    const event = await findEvent(this.events, webhook.workspaceId, eventId);
    if (!event || !matches(webhook, event)) {
      throw refusal("not_found", "the log has no event with that id which this webhook asks for");
    }
    if (!(await this.queue.enqueue(webhook.id, [event]))) throw queueFull();
    return { count: 1 };
  }
}

function queueFull(): Error {
  return refusal("conflict", `a webhook may have ${QUEUE_LIMITS.pending} pending deliveries`);
}
