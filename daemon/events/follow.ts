import type { LoggedEvent } from "../../proto/wire/events.js";
import type { EventQuery, EventStore } from "./event-store.js";

/** All that a stream holds in memory. */
const BATCH_EVENTS = 100;

export interface Batch {
  events: LoggedEvent[];
  positionUs: number;
  missed: boolean;
}

/**
 * Reads the log from a position on, and then waits for more, until `signal` aborts. Only the log holds what a slow
 * reader has yet to get. Without a position it starts at the log's end. The first batch is empty.
 */
export async function* follow(
  store: EventStore,
  filter: Pick<EventQuery, "workspaceId" | "namespace" | "types" | "afterUs">,
  signal: AbortSignal,
): AsyncGenerator<Batch> {
  if (signal.aborted) return;
  let isBehind = true;
  let wake = (): void => {};
  const unwatch = store.watch(filter, () => {
    isBehind = true;
    wake();
  });
  // Not in a `finally`, which a reader who leaves may never let this reach.
  signal.addEventListener("abort", () => {
    unwatch();
    wake();
  });

  let afterUs = filter.afterUs ?? (await store.extentOf(filter)).lastUs;
  yield { events: [], positionUs: afterUs, missed: false };
  while (!signal.aborted) {
    if (!isBehind) {
      await new Promise<void>((resolve) => (wake = resolve));
      continue;
    }
    isBehind = false;
    const { lastUs } = await store.extentOf(filter);
    const events = await store.read({
      ...filter,
      afterUs,
      throughUs: lastUs,
      from: "oldest",
      limit: BATCH_EVENTS,
    });
    const { droppedUs } = await store.extentOf(filter);
    const missed = droppedUs > afterUs;
    const isFull = events.length === BATCH_EVENTS;
    isBehind ||= isFull;
    afterUs = isFull ? events.at(-1)!.timeUs : Math.max(afterUs, lastUs);
    if (events.length > 0 || missed) yield { events, positionUs: afterUs, missed };
  }
}
