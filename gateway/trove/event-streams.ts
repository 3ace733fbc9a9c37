import { Type, type Static } from "@sinclair/typebox";
import type { FastifyRequest } from "fastify";
import type { WatchEventsResponse } from "../../proto/gen/troved/v1/events_pb.js";
import type { Envelope } from "../../proto/wire/events.js";
import type { Daemon } from "../daemon.js";
import { asCaller } from "../http/as-caller.js";
import { EventStream, frameOf } from "../http/event-stream.js";
import { exchangeOf } from "../http/exchange.js";
import { rawContent, type Api } from "../http/schemas.js";
import { answerTo } from "./errors.js";
import { FilterQuery, toEnvelope, toFilter } from "./events.js";
import { InWorkspace } from "./fields.js";

const Query = Type.Object({
  ...FilterQuery.properties,
  last_event_id: Type.Optional(Type.String({ description: "For a client that cannot set the header" })),
});

/** How a stream writes each thing that it has to say. */
interface Framing {
  opening(position: string): string;
  event(envelope: Envelope): string;
  gap: string;
  error(body: object): string;
}

const RESUMABLE: Framing = {
  // An id with no data is no event, but lets a client resume before it has had one.
  opening: (position) => `: connected\nid: ${position}\n\n`,
  event: (envelope) => frameOf(envelope, { id: envelope.id }),
  gap: frameOf({ type: "gap" }, { event: "gap" }),
  error: (body) => frameOf({ type: "error", ...body }, { event: "error" }),
};

/** Trove's CLI signs and forwards every `data:` line but the first, so all else is a comment. */
const FORWARDED: Framing = {
  opening: () => frameOf({ type: "connected" }),
  event: (envelope) => frameOf(envelope),
  gap: ": gap\n\n",
  error: (body) => `: error ${JSON.stringify(body)}\n\n`,
};

const ROUTES = [
  {
    path: "events",
    operationId: "streamEvents",
    summary: "Events as they come. Resumes from Last-Event-ID with no gap or repeat",
    answer: "Each event with its `id`; `gap` if some may have left the log unsent; `error` before an end",
    framing: RESUMABLE,
  },
  {
    path: "webhooks",
    operationId: "streamWebhookEvents",
    summary: "Events as they come, for Trove's `webhooks listen`",
    answer: "A frame of type `connected`, then each event",
    framing: FORWARDED,
  },
];

type Request = FastifyRequest<{ Params: Static<typeof InWorkspace>; Querystring: Static<typeof Query> }>;

export function eventStreamRoutes(api: Api, daemon: Daemon, stallMs: number): void {
  for (const { path, operationId, summary, answer, framing } of ROUTES) {
    const schema = {
      operationId,
      summary,
      tags: ["events"],
      params: InWorkspace,
      querystring: Query,
      headers: Type.Object({ "Last-Event-ID": Type.Optional(Type.String()) }),
      response: { 200: rawContent("text/event-stream", answer) },
    };
    api.get(`/v1/workspaces/:workspace_id/${path}/stream`, { schema }, (request) =>
      relay(request, watch(daemon, request), framing, stallMs),
    );
  }
}

function watch(
  daemon: Daemon,
  request: Pick<Request, "raw" | "params" | "query">,
): AsyncIterator<WatchEventsResponse> {
  const after = request.raw.headers["last-event-id"]?.toString() || request.query.last_event_id;
  const call = { workspaceId: request.params.workspace_id, filter: toFilter(request.query), after };
  return daemon.events.watchEvents(call, asCaller(request))[Symbol.asyncIterator]();
}

async function relay(
  request: Pick<Request, "raw">,
  messages: AsyncIterator<WatchEventsResponse>,
  framing: Framing,
  stallMs: number,
): Promise<void> {
  const exchange = exchangeOf(request.raw);
  // A refusal comes in place of the first message, while it can still have a status.
  const opening = await messages.next();
  const stream = new EventStream(exchange, stallMs);
  exchange.onServerStop = () => exchange.response.destroy();
  try {
    await stream.sendFrames(framing.opening(opening.done ? "" : opening.value.position));
    for await (const { events, missed } of { [Symbol.asyncIterator]: () => messages }) {
      const frames = events.map((event) => framing.event(toEnvelope(event)));
      await stream.sendFrames((missed ? framing.gap : "") + frames.join(""));
    }
  } catch (thrown) {
    if (exchange.signal.aborted) return;
    await stream.sendFrames(framing.error(answerTo(exchange.fail(thrown), exchange.id).body));
  }
  stream.end();
}
