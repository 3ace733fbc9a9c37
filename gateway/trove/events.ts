import type { MessageInitShape } from "@bufbuild/protobuf";
import { Type, type Static } from "@sinclair/typebox";
import type { Event, EventFilterSchema } from "../../proto/gen/troved/v1/events_pb.js";
import { EVENT_TYPES, type EventType } from "../../proto/wire/event-types.js";
import { envelopeOf, type Envelope } from "../../proto/wire/events.js";
import { timestampUs } from "../../proto/wire/microseconds.js";
import type { Daemon } from "../daemon.js";
import { asCaller } from "../http/as-caller.js";
import { parseInstant } from "../http/instant.js";
import { Nullable, type Api } from "../http/schemas.js";
import { present, Time } from "../http/fields.js";
import { InWorkspace, NextCursor, PageQuery } from "./fields.js";

/** Trove's `tail` asks for this many with `since` and no cursor, and takes the first row's time as its next `since`. */
const TAIL_LIMIT = 200;

export const FilterQuery = Type.Object({
  namespace: Type.Optional(Type.String()),
  types: Type.Optional(Type.String({ description: "With commas between them" })),
  since: Type.Optional(Type.String({ description: "An ISO 8601 time. Only later events match" })),
});

const From = Type.Union([Type.Literal("newest"), Type.Literal("oldest")], {
  description:
    "The end that the page is cut from: `oldest` with `since` and `limit=200`, and otherwise `newest`",
});

const Row = Type.Object({
  id: Type.String(),
  event_id: Type.String({ description: "The same as `id`" }),
  type: Type.String({ description: `More may come. Now: ${EVENT_TYPES.join(", ")}` }),
  api_version: Type.String(),
  workspace_id: Type.String(),
  namespace: Nullable(Type.String()),
  created_at: Time,
  actor: Nullable(Type.Object({ key_id: Type.String(), key_name: Type.String() })),
  data: Type.Unsafe<object>({ type: "object" }),
});

export function feedRoute(api: Api, daemon: Daemon): void {
  api.get(
    "/v1/workspaces/:workspace_id/events",
    {
      schema: {
        operationId: "listEvents",
        summary: "A page of the event log, newest first. A locked key sees only its namespace's events",
        tags: ["events"],
        params: InWorkspace,
        querystring: Type.Object({
          ...FilterQuery.properties,
          ...PageQuery.properties,
          from: Type.Optional(From),
        }),
        response: { 200: Type.Object({ events: Type.Array(Row), next_cursor: NextCursor }) },
      },
    },
    async (request) => {
      const { limit, cursor, since, from } = request.query;
      // Given the newest of a burst, `tail` would step over the rest.
      const fromOldest = from ? from === "oldest" : Boolean(since) && limit === TAIL_LIMIT;
      const call = {
        workspaceId: request.params.workspace_id,
        filter: toFilter(request.query),
        limit,
        cursor,
      };
      const page = await daemon.events.listEvents({ ...call, fromOldest }, asCaller(request));
      const events = page.events.map((event) => ({ ...toEnvelope(event), event_id: event.eventId }));
      return { events, next_cursor: page.nextCursor || null };
    },
  );
}

export function toFilter({
  namespace,
  types = "",
  since,
}: Static<typeof FilterQuery>): MessageInitShape<typeof EventFilterSchema> {
  return {
    namespace,
    types: types.split(",").flatMap((type) => type.trim() || []),
    since: parseInstant("since", since || undefined),
  };
}

export function toEnvelope({ eventId: id, type, createdAt, data = {}, ...about }: Event): Envelope {
  return envelopeOf({ ...about, id, type: type as EventType, timeUs: timestampUs(present(createdAt)), data });
}
