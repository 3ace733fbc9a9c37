import type { MessageInitShape } from "@bufbuild/protobuf";
import type { HandlerContext, ServiceImpl } from "@connectrpc/connect";
import type { EventFilter, EventSchema, EventService } from "../../proto/gen/troved/v1/events_pb.js";
import { refusal } from "../../proto/wire/errors.js";
import type { LoggedEvent } from "../../proto/wire/events.js";
import { timestampFromUs, timestampUs } from "../../proto/wire/microseconds.js";
import { badCursor, decodeCursor, encodeCursor, pageLimit } from "../../proto/wire/paging.js";
import { CARRIER } from "../../proto/wire/carrier.js";
import { callerOf } from "../access/authenticate.js";
import { authorizeEvents } from "../access/authorize.js";
import { checkTypes } from "./check-types.js";
import { positionOf, timeIn } from "./event-id.js";
import type { EventQuery, EventStore } from "./event-store.js";
import { follow } from "./follow.js";
import type { OpenStreams } from "./open-streams.js";
import type { CatchUp } from "./relay.js";

type Filter = Omit<EventQuery, "from" | "limit">;

export function eventService(
  store: EventStore,
  catchUp: CatchUp,
  streams: OpenStreams,
  stallMs: number,
): ServiceImpl<typeof EventService> {
  return {
    async listEvents(request, context) {
      const limit = pageLimit(request.limit);
      const query = resumed(filterOf(request, context), request.fromOldest, request.cursor);
      await catchUp(query);
      const found = await store.read({ ...query, limit: limit + 1 });
      const page = found.slice(0, limit);
      const nextCursor = found[limit] && encodeCursor("events", [query.from, `${page.at(-1)!.timeUs}`]);
      return { events: (query.from === "oldest" ? page.reverse() : page).map(describe), nextCursor };
    },

    async *watchEvents(request, context) {
      const filter = filterOf(request, context);
      if (request.after !== "") filter.afterUs = Math.max(filter.afterUs ?? 0, checkPosition(request.after));
      const signal = streams.open(callerOf(context).id, context.signal);
      if (filter.afterUs === undefined) await catchUp(filter);
      let stall: NodeJS.Timeout | undefined;
      context.signal.addEventListener("abort", () => clearTimeout(stall));
      for await (const { events, positionUs, missed } of follow(store, filter, signal)) {
        if (signal.aborted) break;
        stall = setTimeout(() => context.values.get(CARRIER).cutOff(), stallMs);
        yield { events: events.map(describe), position: positionOf(positionUs), missed };
        clearTimeout(stall);
      }
      signal.throwIfAborted();
    },
  };
}

function filterOf(
  { workspaceId, filter }: { workspaceId: string; filter?: EventFilter },
  context: HandlerContext,
): Filter {
  return {
    ...authorizeEvents(context, workspaceId, filter?.namespace),
    types: checkTypes("types", filter?.types ?? []),
    afterUs: filter?.since && timestampUs(filter.since),
  };
}

/** A cursor keeps the direction of the page that gave it. */
function resumed(filter: Filter, fromOldest: boolean, cursor: string): Omit<EventQuery, "limit"> {
  const parts = decodeCursor("events", cursor);
  if (!parts) return { ...filter, from: fromOldest ? "oldest" : "newest" };
  const [from, timeUs] = [parts[0], Number(parts[1])];
  if (!Number.isSafeInteger(timeUs)) throw badCursor();
  if (from === "newest") return { ...filter, from, throughUs: timeUs - 1 };
  if (from === "oldest") return { ...filter, from, afterUs: Math.max(filter.afterUs ?? 0, timeUs) };
  throw badCursor();
}

function checkPosition(text: string): number {
  const timeUs = timeIn(text);
  if (timeUs !== undefined) return timeUs;
  throw refusal("invalid_argument", "a stream resumes after an event's id, and this is not one");
}

function describe({ id, timeUs, ...event }: LoggedEvent): MessageInitShape<typeof EventSchema> {
  return { ...event, eventId: id, createdAt: timestampFromUs(timeUs) };
}
