import { Type, type Static } from "@sinclair/typebox";
import { DeliveryState, type Attempt, type Delivery } from "../../proto/gen/troved/v1/webhooks_pb.js";
import { isoMicroseconds } from "../../proto/wire/events.js";
import { timestampUs } from "../../proto/wire/microseconds.js";
import type { Daemon } from "../daemon.js";
import { asCaller } from "../http/as-caller.js";
import { parseInstant } from "../http/instant.js";
import { Nullable, type Api } from "../http/schemas.js";
import { isoTime, isoTimeOrNull, Time } from "../http/fields.js";
import { NextCursor, PageQuery } from "./fields.js";
import { addressOf, OfWebhook, WEBHOOK } from "./webhooks.js";

const common = { tags: ["webhooks"], params: OfWebhook };
const STATES = {
  pending: DeliveryState.PENDING,
  delivered: DeliveryState.DELIVERED,
  failed: DeliveryState.FAILED,
};
const State = Type.Union([Type.Literal("pending"), Type.Literal("delivered"), Type.Literal("failed")]);

const Outcome = Type.Object({
  ok: Type.Boolean(),
  status: Nullable(Type.Integer({ description: "The endpoint's HTTP status, if it answered" })),
  error: Nullable(Type.String()),
  duration_ms: Nullable(Type.Integer()),
});

const DeliveryRecord = Type.Object({
  delivery_id: Type.String(),
  event_id: Type.String(),
  event_type: Type.String(),
  namespace: Nullable(Type.String()),
  state: State,
  created_at: Time,
  attempts: Type.Integer(),
  last_attempt_at: Nullable(Time),
  next_attempt_at: Nullable(Time),
  ...Outcome.properties,
});

export function deliveryRoutes(api: Api, daemon: Daemon): void {
  api.post(
    `${WEBHOOK}/test`,
    {
      schema: {
        ...common,
        operationId: "testWebhook",
        summary: "Make one attempt to deliver a `webhook.test` event. A failure is still a 200",
        response: { 200: Type.Object({ event_id: Type.String(), ...Outcome.properties }) },
      },
    },
    async (request) => {
      const { eventId, attempt } = await daemon.webhooks.testWebhook(
        addressOf(request.params),
        asCaller(request),
      );
      return { event_id: eventId, ...toOutcome(attempt) };
    },
  );

  api.get(
    `${WEBHOOK}/deliveries`,
    {
      schema: {
        ...common,
        operationId: "listDeliveries",
        summary:
          "The pending deliveries and the latest finished ones, newest first, each with its last attempt",
        querystring: Type.Object({ ...PageQuery.properties, state: Type.Optional(State) }),
        response: { 200: Type.Object({ deliveries: Type.Array(DeliveryRecord), next_cursor: NextCursor }) },
      },
    },
    async (request) => {
      const { state, ...paging } = request.query;
      const call = { ...addressOf(request.params), ...paging, state: state && STATES[state] };
      const page = await daemon.webhooks.listDeliveries(call, asCaller(request));
      return { deliveries: page.deliveries.map(toRecord), next_cursor: page.nextCursor || null };
    },
  );

  api.post(
    `${WEBHOOK}/replay`,
    {
      schema: {
        ...common,
        operationId: "replayEvents",
        summary: "Queue events of the log for this webhook, under their own ids",
        body: Type.Object({
          since: Type.Optional(Type.String({ description: "Events after this time" })),
          until: Type.Optional(Type.String({ description: "Events up to and including this time" })),
          event_id: Type.Optional(Type.String({ description: "One event, in place of `since`" })),
        }),
        response: {
          200: Type.Object({
            replayed: Type.Integer(),
            next_since: Nullable(
              Type.String({ description: "Where to go on, if the call stopped at its limit" }),
            ),
          }),
        },
      },
    },
    async (request) => {
      const { since, until, event_id: eventId } = request.body;
      const range = { since: parseInstant("since", since), until: parseInstant("until", until), eventId };
      const call = { ...addressOf(request.params), ...range };
      const { replayed, nextSince } = await daemon.webhooks.replayEvents(call, asCaller(request));
      return { replayed, next_since: nextSince ? isoMicroseconds(timestampUs(nextSince)) : null };
    },
  );
}

function toOutcome(attempt: Attempt | undefined): Static<typeof Outcome> {
  const { status = null, error = null, durationMs = null } = attempt ?? {};
  return { ok: attempt !== undefined && error === null, status, error, duration_ms: durationMs };
}

function toRecord(delivery: Delivery): Static<typeof DeliveryRecord> {
  return {
    delivery_id: delivery.deliveryId,
    event_id: delivery.eventId,
    event_type: delivery.eventType,
    namespace: delivery.namespace ?? null,
    state: DeliveryState[delivery.state].toLowerCase() as Static<typeof State>,
    created_at: isoTime(delivery.createdAt),
    attempts: delivery.attempts,
    last_attempt_at: isoTimeOrNull(delivery.lastAttempt?.startedAt),
    next_attempt_at: isoTimeOrNull(delivery.nextAttemptAt),
    ...toOutcome(delivery.lastAttempt),
  };
}
