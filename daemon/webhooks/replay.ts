import { refusal } from "../../proto/wire/errors.js";
import { timeIn } from "../events/event-id.js";
import type { EventStore } from "../events/event-store.js";
import { QUEUE_LIMITS, type DeliveryQueue } from "./delivery-queue.js";
import { matches, type WebhookRecord } from "./webhook-store.js";

const PAGE_EVENTS = 250;
const MAX_PAGES = 400;

export interface Replayed {
  count: number;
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
    sinceUs: number,
    untilUs: number,
    signal: AbortSignal,
  ): Promise<Replayed> {
    const { id, workspaceId, namespace, types } = webhook;
    const throughUs = Math.min(untilUs, (await this.events.extentOf(webhook)).lastUs);
    let [count, afterUs] = [0, sinceUs];
    for (let pages = 0; pages < MAX_PAGES; pages++) {
      signal.throwIfAborted();
      const query = { workspaceId, namespace, types, afterUs, throughUs, limit: PAGE_EVENTS };
      const page = await this.events.read({ ...query, from: "oldest" });
      const wanted = page.filter((event) => matches(webhook, event));
      if (!(await this.queue.enqueue(id, wanted))) {
        if (pages > 0) break;
        throw queueFull();
      }
      count += wanted.length;
      if (page.length < PAGE_EVENTS) return { count };
      afterUs = page.at(-1)!.timeUs;
    }
    return { count, stoppedAtUs: afterUs };
  }

  async one(webhook: WebhookRecord, eventId: string): Promise<Replayed> {
    const timeUs = timeIn(eventId) ?? 0;
    const query = { workspaceId: webhook.workspaceId, afterUs: timeUs - 1, throughUs: timeUs, limit: 1 };
    const [event] = await this.events.read({ ...query, from: "oldest" });
    if (event?.id !== eventId || !matches(webhook, event)) {
      throw refusal("not_found", "the log has no event with that id which this webhook asks for");
    }
    if (!(await this.queue.enqueue(webhook.id, [event]))) throw queueFull();
    return { count: 1 };
  }
}

function queueFull(): Error {
  return refusal("conflict", `a webhook may have ${QUEUE_LIMITS.pending} pending deliveries`);
}
