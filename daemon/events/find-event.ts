import type { LoggedEvent } from "../../proto/wire/events.js";
import { timeIn } from "./event-id.js";
import type { EventStore } from "./event-store.js";

export async function findEvent(
  events: EventStore,
  workspaceId: string,
  id: string,
): Promise<LoggedEvent | undefined> {
  const timeUs = timeIn(id) ?? 0;
  const [event] = await events.read({
    workspaceId,
    afterUs: timeUs - 1,
    throughUs: timeUs,
    limit: 1,
    from: "oldest",
  });
  return event?.id === id ? event : undefined;
}
