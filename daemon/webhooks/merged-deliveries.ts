import type { Delivery, DeliveryQueue } from "./delivery-queue.js";
import type { WebhookRecord } from "./webhook-store.js";

/** The most that one page looks at, of all webhooks together. */
const SCAN_MAX = 5000;

/** A delivery's place among those of several webhooks, which sorts as text. */
function placeOf(webhookId: string, { createdAtMs, sequence }: Delivery): string {
  return `${createdAtMs}`.padStart(15, "0") + webhookId + `${sequence}`.padStart(16, "0");
}

/** The deliveries of several webhooks that lie before a place, newest first, and the place from which to go on. */
export async function mergedDeliveries(
  queue: DeliveryQueue,
  webhooks: WebhookRecord[],
  { type, before = "~", limit }: { type?: string; before?: string; limit: number },
): Promise<{ page: { webhookId: string; delivery: Delivery }[]; next?: string }> {
  const share = Math.max(limit + 1, Math.floor(SCAN_MAX / Math.max(webhooks.length, 1)));
  const runs = [];
  for (const { id: webhookId } of webhooks) {
    const start = await firstSequenceAt(queue, webhookId, before);
    const run = await queue.list(webhookId, { before: start, limit: type ? share : limit + 1 });
    runs.push(run.map((delivery) => ({ webhookId, delivery, place: placeOf(webhookId, delivery) })));
  }
  // Past the end of a run that was cut short, its deliveries would be missing.
  const ends = runs.flatMap((run) => (run.length === (type ? share : limit + 1) ? run.at(-1)!.place : []));
  const floor = ends.sort().at(-1);
  const found = runs
    .flat()
    .filter(({ delivery, place }) => place >= (floor ?? "") && (!type || delivery.eventType === type))
    .sort((a, b) => (a.place < b.place ? 1 : -1));
  return { page: found.slice(0, limit), next: found.length > limit ? found[limit - 1]!.place : floor };
}

/** By bisection: the sequence below which all of a webhook's deliveries lie before `place`. */
async function firstSequenceAt(queue: DeliveryQueue, webhookId: string, place: string): Promise<number> {
  const last = async (before?: number): Promise<Delivery | undefined> =>
    (await queue.list(webhookId, { before, limit: 1 }))[0];
  let [low, high] = [1, ((await last())?.sequence ?? 0) + 1];
  while (low < high) {
    const middle = Math.ceil((low + high) / 2);
    const delivery = await last(middle);
    if (!delivery || placeOf(webhookId, delivery) < place) low = middle;
    else high = middle - 1;
  }
  return low;
}
