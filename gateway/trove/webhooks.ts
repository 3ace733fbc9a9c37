import { Type, type Static } from "@sinclair/typebox";
import type { Webhook } from "../../proto/gen/troved/v1/webhooks_pb.js";
import type { Daemon } from "../daemon.js";
import { asCaller } from "../http/as-caller.js";
import { Clearable, Nullable, type Api } from "../http/schemas.js";
import { isoTime, isoTimeOrNull, present, Time } from "../http/fields.js";
import { InWorkspace } from "./fields.js";

const tags = ["webhooks"];
const WEBHOOKS = "/v1/workspaces/:workspace_id/webhooks";
export const WEBHOOK = `${WEBHOOKS}/:webhook_id`;
export const OfWebhook = Type.Object({ ...InWorkspace.properties, webhook_id: Type.String() });

const Events = Type.Array(Type.String(), {
  description: "Types of event. `*` stands for all, future ones too",
});
const NAMESPACE = "The only namespace whose events it gets";

const Hook = Type.Object({
  webhook_id: Type.String(),
  url: Type.String(),
  events: Events,
  namespace: Nullable(Type.String({ description: NAMESPACE })),
  description: Nullable(Type.String()),
  enabled: Type.Boolean(),
  created_at: Time,
  last_delivery_at: Nullable(Time),
  last_delivery_ok: Nullable(Type.Boolean()),
  last_delivery_status: Nullable(Type.Integer()),
  last_delivery_error: Nullable(Type.String()),
  pending_deliveries: Type.Integer(),
  warning: Nullable(Type.String({ description: "Set if the URL names an address that the server refuses" })),
});
const HookWithSecret = Type.Object({ ...Hook.properties, signing_secret: Type.String() });

export function webhookRoutes(api: Api, daemon: Daemon): void {
  api.post(
    WEBHOOKS,
    {
      schema: {
        operationId: "createWebhook",
        summary:
          "Subscribe a URL to events. Its secret is shown this once. Needs an admin key, like all of these",
        tags,
        params: InWorkspace,
        body: Type.Object({
          url: Type.String(),
          events: Type.Optional(Events),
          namespace: Type.Optional(Type.String({ description: NAMESPACE })),
          description: Type.Optional(Type.String()),
        }),
        response: { 201: HookWithSecret },
      },
    },
    async (request, reply) => {
      const call = { ...request.body, workspaceId: request.params.workspace_id };
      const made = await daemon.webhooks.createWebhook(call, asCaller(request));
      reply.code(201);
      return withSecret(made);
    },
  );

  api.get(
    WEBHOOKS,
    {
      schema: {
        operationId: "listWebhooks",
        summary: "List the webhooks, oldest first",
        tags,
        params: InWorkspace,
        response: { 200: Type.Object({ webhooks: Type.Array(Hook) }) },
      },
    },
    async (request) => {
      const call = { workspaceId: request.params.workspace_id };
      return { webhooks: (await daemon.webhooks.listWebhooks(call, asCaller(request))).webhooks.map(toHook) };
    },
  );

  api.patch(
    WEBHOOK,
    {
      schema: {
        operationId: "updateWebhook",
        summary: "Change the fields that are given",
        tags,
        params: OfWebhook,
        body: Type.Object({
          url: Type.Optional(Type.String()),
          events: Type.Optional(Type.Array(Type.String(), { minItems: 1 })),
          namespace: Clearable(`${NAMESPACE}; null for all`),
          description: Clearable("Null removes it"),
          enabled: Type.Optional(Type.Boolean()),
        }),
        response: { 200: Hook },
      },
    },
    async (request) => {
      const { namespace, description, ...rest } = request.body;
      const cleared = { clearNamespace: namespace === null, clearDescription: description === null };
      const changes = {
        ...rest,
        ...cleared,
        namespace: namespace ?? undefined,
        description: description ?? undefined,
      };
      const call = { ...addressOf(request.params), ...changes };
      return toHook(present((await daemon.webhooks.updateWebhook(call, asCaller(request))).webhook));
    },
  );

  api.delete(
    WEBHOOK,
    {
      schema: {
        operationId: "deleteWebhook",
        summary: "Remove a webhook with its pending deliveries and its history",
        tags,
        params: OfWebhook,
        response: { 200: Type.Object({ webhook_id: Type.String(), deleted: Type.Boolean() }) },
      },
    },
    async (request) => {
      await daemon.webhooks.deleteWebhook(addressOf(request.params), asCaller(request));
      return { webhook_id: request.params.webhook_id, deleted: true };
    },
  );

  api.post(
    `${WEBHOOK}/rotate-secret`,
    {
      schema: {
        operationId: "rotateWebhookSecret",
        summary: "Sign every later attempt with a new secret, which is shown this once",
        tags,
        params: OfWebhook,
        response: { 200: HookWithSecret },
      },
    },
    async (request) =>
      withSecret(await daemon.webhooks.rotateWebhookSecret(addressOf(request.params), asCaller(request))),
  );
}

export function addressOf(params: Static<typeof OfWebhook>): { workspaceId: string; webhookId: string } {
  return { workspaceId: params.workspace_id, webhookId: params.webhook_id };
}

function withSecret(answer: { webhook?: Webhook; signingSecret: string }): Static<typeof HookWithSecret> {
  return { ...toHook(present(answer.webhook)), signing_secret: answer.signingSecret };
}

function toHook({ lastAttempt: last, ...webhook }: Webhook): Static<typeof Hook> {
  return {
    webhook_id: webhook.webhookId,
    url: webhook.url,
    events: webhook.events,
    namespace: webhook.namespace ?? null,
    description: webhook.description ?? null,
    enabled: webhook.enabled,
    created_at: isoTime(webhook.createdAt),
    last_delivery_at: isoTimeOrNull(last?.startedAt),
    last_delivery_ok: last ? last.error === undefined : null,
    last_delivery_status: last?.status ?? null,
    last_delivery_error: last?.error ?? null,
    pending_deliveries: webhook.pendingDeliveries,
    warning: webhook.warning ?? null,
  };
}
