import { Type, type Static } from "@sinclair/typebox";
import type { FastifyRequest } from "fastify";
import {
  DeliveryState,
  WebhookForm,
  type Delivery,
  type Webhook,
} from "../../proto/gen/troved/v1/webhooks_pb.js";
import { refusal } from "../../proto/wire/errors.js";
import { isoMicroseconds } from "../../proto/wire/events.js";
import { timestampUs } from "../../proto/wire/microseconds.js";
import { ROSET_EVENTS, rosetNameOf } from "../../proto/wire/roset.js";
import type { Daemon } from "../daemon.js";
import { present } from "../http/fields.js";
import { parseInstant } from "../http/instant.js";
import type { Api } from "../http/schemas.js";
import { asRosetCaller, rosetTime } from "./routes.js";

const ONE = "/v1/webhooks/:webhook_id";
const params = Type.Object({ webhook_id: Type.String() });
const Text = Type.Optional(Type.String());
const Names = Type.Array(Type.String(), { minItems: 1, description: Object.values(ROSET_EVENTS).join(", ") });
const Page = Type.Object({
  limit: Type.Optional(Type.Integer({ minimum: 1, maximum: 2 ** 32 - 1 })),
  cursor: Text,
});
const Switch = Type.Optional(Type.Boolean());
const PAGE_ROWS = 50;

export function webhookRoutes(api: Api, { webhooks }: Daemon): void {
  const about = (name: string, summary: string, status = 200): object => ({
    ...{ operationId: `roset${name}`, summary, tags: ["roset webhooks"] },
    response: { [status]: Type.Object({}, { description: "As in Roset's API" }) },
  });
  const addressOf = (request: { params: Static<typeof params> }): { webhookId: string } => ({
    webhookId: request.params.webhook_id,
  });

  const signature = Type.Union([Type.Literal("hex"), Type.Literal("sha256")], {
    description: "`sha256` puts `sha256=` before the hex",
  });
  const create = {
    ...about("CreateWebhook", "Subscribe a URL to the events of documents", 201),
    body: Type.Object({
      url: Type.String(),
      events: Names,
      space: Text,
      signature_format: Type.Optional(signature),
    }),
  };
  api.post("/v1/webhooks", { schema: create }, async (request, reply) => {
    const { url, events, space: namespace, signature_format } = request.body;
    const form = signature_format === "sha256" ? WebhookForm.ROSET_PREFIXED : WebhookForm.ROSET;
    const made = await webhooks.createWebhook(
      { url, events: typesOf(events), namespace, form },
      asRosetCaller(request, 201),
    );
    reply.code(201);
    return toRecord(made);
  });

  api.get("/v1/webhooks", { schema: about("ListWebhooks", "List them") }, async (request: FastifyRequest) => {
    const all = (await webhooks.listWebhooks({}, asRosetCaller(request))).webhooks;
    return {
      webhooks: all
        .filter(({ form }) => form !== WebhookForm.UNSPECIFIED)
        .map((webhook) => toRecord({ webhook })),
    };
  });

  api.get(ONE, { schema: { ...about("GetWebhook", "Describe one"), params } }, async (request) =>
    toRecord(await webhooks.getWebhook(addressOf(request), asRosetCaller(request))),
  );

  const changes = Type.Object({ url: Text, events: Type.Optional(Names), active: Switch, enabled: Switch });
  api.patch(
    ONE,
    { schema: { ...about("UpdateWebhook", "Change the fields that are given"), params, body: changes } },
    async (request) => {
      const { url, events = [], active, enabled = active } = request.body;
      return toRecord(
        await webhooks.updateWebhook(
          { ...addressOf(request), url, enabled, events: typesOf(events) },
          asRosetCaller(request),
        ),
      );
    },
  );

  api.delete(ONE, { schema: { ...about("DeleteWebhook", "Remove one"), params } }, async (request) => {
    await webhooks.deleteWebhook(addressOf(request), asRosetCaller(request));
    return { deleted: true };
  });

  api.post(
    `${ONE}/rotate-secret`,
    { schema: { ...about("RotateWebhookSecret", "Sign with a new secret from now on"), params } },
    async (request) =>
      toRecord(await webhooks.rotateWebhookSecret(addressOf(request), asRosetCaller(request))),
  );

  api.post(
    `${ONE}/test`,
    { schema: { ...about("TestWebhook", "Send one test event"), params } },
    async (request) => {
      const { status = null, error = null } = present(
        (await webhooks.testWebhook(addressOf(request), asRosetCaller(request))).attempt,
      );
      return { success: error === null, status_code: status, error };
    },
  );

  const range = Type.Object({
    since: Text,
    until: Text,
    event_types: Type.Optional(Type.Array(Type.String())),
  });
  api.post(
    `${ONE}/replay`,
    {
      schema: {
        ...about("ReplayEvents", "Queue events again; by default those of the last day"),
        params,
        body: range,
      },
    },
    async (request) => {
      const {
        since = new Date(Date.now() - 86_400_000).toISOString(),
        until,
        event_types = [],
      } = request.body;
      const call = {
        since: parseInstant("since", since),
        until: parseInstant("until", until),
        types: typesOf(event_types),
      };
      const { replayed, skipped, nextSince } = await webhooks.replayEvents(
        { ...addressOf(request), ...call },
        asRosetCaller(request),
      );
      return { replayed, skipped, next_since: nextSince ? isoMicroseconds(timestampUs(nextSince)) : null };
    },
  );

  api.get(
    `${ONE}/deliveries`,
    { schema: { ...about("ListDeliveries", "Its deliveries, newest first"), params, querystring: Page } },
    async (request) => {
      const page = await webhooks.listDeliveries(
        { ...addressOf(request), limit: PAGE_ROWS, ...request.query },
        asRosetCaller(request),
      );
      return { deliveries: page.deliveries.map(toDelivery), next_cursor: page.nextCursor || null };
    },
  );

  const querystring = Type.Object({ ...Page.properties, event_type: Text });
  api.get(
    "/v1/webhook-events",
    { schema: { ...about("ListWebhookEvents", "The deliveries of all webhooks"), querystring } },
    async (request) => {
      const { event_type, limit = PAGE_ROWS, cursor } = request.query;
      const [eventType] = event_type ? typesOf([event_type]) : [];
      const page = await webhooks.listDocumentDeliveries(
        { eventType, limit, cursor },
        asRosetCaller(request),
      );
      const events = page.deliveries.map(({ eventId, eventType, webhookId, state, createdAt }) => ({
        id: eventId,
        type: rosetNameOf(eventType),
        webhook_id: webhookId,
        delivered: state === DeliveryState.DELIVERED,
        created_at: rosetTime(createdAt),
      }));
      return { events, next_cursor: page.nextCursor || null };
    },
  );
}

function typesOf(names: string[]): string[] {
  return names.map((name) => {
    if (name === "*" || name === "webhook.test") return name;
    const [type] = Object.entries(ROSET_EVENTS).find(([, theirs]) => theirs === name) ?? [];
    if (type) return type;
    throw refusal(
      "invalid_field",
      `${JSON.stringify(name.slice(0, 64))} is no event; use * or any of ${Object.values(ROSET_EVENTS).join(", ")}`,
    );
  });
}

function toRecord(answer: { webhook?: Webhook; signingSecret?: string }): object {
  const {
    webhookId: id,
    url,
    events,
    namespace,
    form,
    enabled,
    warning,
    createdAt,
    updatedAt,
  } = present(answer.webhook);
  return {
    ...{ id, url, events: events.map(rosetNameOf), secret: answer.signingSecret, active: enabled, enabled },
    space: namespace ?? null,
    signature_format: form === WebhookForm.ROSET_PREFIXED ? "sha256" : "hex",
    warning: warning ?? null,
    created_at: rosetTime(createdAt),
    updated_at: rosetTime(updatedAt),
  };
}

function toDelivery({ lastAttempt, ...delivery }: Delivery): object {
  return {
    id: delivery.deliveryId,
    webhook_id: delivery.webhookId,
    event_type: rosetNameOf(delivery.eventType),
    status: DeliveryState[delivery.state].toLowerCase(),
    status_code: lastAttempt?.status ?? null,
    response_code: lastAttempt?.status ?? null,
    error: lastAttempt?.error ?? null,
    attempts: delivery.attempts,
    payload: delivery.payload ?? null,
    attempted_at: rosetTime(lastAttempt?.startedAt),
    next_attempt_at: rosetTime(delivery.nextAttemptAt),
    created_at: rosetTime(delivery.createdAt),
  };
}
