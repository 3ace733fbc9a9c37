import { sleep, type Call, type Connection } from "./connection.js";
import { TroveConnectionError, TroveRateLimitError, TroveServerError, TroveTimeoutError } from "./errors.js";
import { framesOf } from "./server-events.js";
import type { EventFilter, FollowOptions, WebhookEvent } from "./types.js";

const PASSING = [TroveConnectionError, TroveRateLimitError, TroveServerError, TroveTimeoutError];

export function filterQuery({ namespace, types, since }: EventFilter): Call["query"] {
  return { namespace, since, types: types?.join(",") || undefined };
}

/** Once it has connected, this goes on through any outage, with no gap and no repeat. */
export async function* follow(
  connection: Connection,
  route: string,
  options: FollowOptions,
): AsyncGenerator<WebhookEvent, never> {
  const { signal, onGap, onConnection, reconnectMs = 2000 } = options;
  let position = options.after;
  let hasConnected = false;
  for (let failures = 0; ; failures++) {
    let lost: Error = connection.lost("the stream ended");
    let isOpen = false;
    try {
      const headers = position ? { "last-event-id": position } : undefined;
      for await (const frame of framesOf(connection, route, {
        query: filterQuery(options),
        headers,
        signal,
      })) {
        if (!isOpen) onConnection?.();
        [isOpen, hasConnected, failures, position] = [true, true, 0, frame.id ?? position];
        if (frame.event === "gap") onGap?.();
        else if (frame.data) yield frame.data as WebhookEvent;
      }
    } catch (error) {
      if (!hasConnected || !PASSING.some((Kind) => error instanceof Kind)) throw error;
      lost = error as Error;
    }
    onConnection?.(lost);
    await sleep(Math.min(100 * 2 ** failures, reconnectMs) * (1 - Math.random() / 2), signal);
  }
}
