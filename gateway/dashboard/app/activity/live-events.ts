import { useEffect, useState } from "preact/hooks";
import { TroveAuthError, type EventFilter, type WebhookEvent } from "../sdk.js";
import { workspaceOf, type HeldKey } from "../session/session.js";
import { reloadAll, useLoad, type Loaded } from "../ui/load.js";

export const EVENTS_MAX = 1000;
/** A command can fire thousands of events at once. */
const REDRAW_MS = 150;
/** For an empty log. A browser's clock may be ahead of the server's. */
const BEGINNING = new Date(0);

/** The newest events that match, newest first: a page of the log, and then its stream from there. */
export function useLiveEvents(
  held: HeldKey,
  filter: EventFilter,
): Loaded<WebhookEvent[]> & { isLive: boolean } {
  const inputs = [held, JSON.stringify(filter)];
  const page = useLoad(
    (signal) => workspaceOf(held).listEvents({ ...filter, limit: EVENTS_MAX, signal }),
    inputs,
  );
  const first = page.value?.events;
  const [live, setLive] = useState<{
    first?: object;
    events?: WebhookEvent[];
    isLive?: boolean;
    error?: unknown;
  }>({});

  useEffect(() => {
    if (!first) return;
    const stop = new AbortController();
    const state: typeof live = { first, events: first };
    let fresh: WebhookEvent[] = [];
    let timer: number | undefined;
    const show = (): void => {
      state.events = [...fresh.reverse(), ...state.events!].slice(0, EVENTS_MAX);
      [fresh, timer] = [[], undefined];
      if (!stop.signal.aborted) setLive({ ...state });
    };
    const start = first[0] ? { after: first[0].id } : { since: BEGINNING };
    const onConnection = (lost?: Error): void => ((state.isLive = !lost), show());
    const follow = async (): Promise<void> => {
      for await (const event of workspaceOf(held).events({
        ...filter,
        ...start,
        onConnection,
        signal: stop.signal,
      })) {
        if (fresh.push(event) > 2 * EVENTS_MAX) fresh = fresh.slice(-EVENTS_MAX);
        timer ??= setTimeout(show, REDRAW_MS);
      }
    };
    follow().catch((error: unknown) => {
      state.error = error;
      show();
      // A call of its own tells the session if the key is gone.
      if (error instanceof TroveAuthError) reloadAll();
    });
    return () => stop.abort();
  }, [first]);

  const current = live.first === first ? live : {};
  const error = page.error ?? current.error;
  return {
    value: error ? undefined : (current.events ?? first),
    error,
    isLive: !error && current.isLive === true,
  };
}
