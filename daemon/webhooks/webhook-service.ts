import type { HandlerContext, ServiceImpl } from "@connectrpc/connect";
import type { WebhookService } from "../../proto/gen/troved/v1/webhooks_pb.js";
import { refusal } from "../../proto/wire/errors.js";
import { nowUs, timestampFromUs, timestampUs } from "../../proto/wire/microseconds.js";
import { badCursor, decodeCursor, encodeCursor, pageLimit } from "../../proto/wire/paging.js";
import { actorOf, callerOf } from "../access/authenticate.js";
import { authorizeAdmin, ownWorkspace } from "../access/authorize.js";
import { Buckets } from "../access/buckets.js";
import { isReading, requireScope } from "../access/scopes.js";
import { tooOften } from "../access/throttle.js";
import { checkTypes } from "../events/check-types.js";
import type { EventStore } from "../events/event-store.js";
import { findEvent } from "../events/find-event.js";
import type { CatchUp } from "../events/relay.js";
import { newSecret } from "../keys/mint.js";
import type { AddressGuard } from "../network/address-guard.js";
import { isId, newId } from "../state/ids.js";
import type { SecretBox } from "../state/secret-box.js";
import { checkWebhook } from "./check-webhook.js";
import type { DeliveryQueue, DeliveryState } from "./delivery-queue.js";
import {
  describeAttempt,
  describeDelivery,
  describeWebhook,
  FORMS,
  STATES,
  type DescribedWebhook,
} from "./describe.js";
import type { Dispatcher } from "./dispatcher.js";
import { mergedDeliveries } from "./merged-deliveries.js";
import { Replayer } from "./replay.js";
import { rosetBody } from "./roset-message.js";
import {
  isRosets,
  MAX_WEBHOOKS_PER_SCOPE,
  MAX_WEBHOOKS_PER_WORKSPACE,
  type WebhookRecord,
  type WebhookStore,
} from "./webhook-store.js";

const TEST = { type: "webhook.test", data: { message: "This is a test event from troved." } } as const;

export interface WebhookParts {
  webhooks: WebhookStore;
  queue: DeliveryQueue;
  events: EventStore;
  catchUp: CatchUp;
  dispatcher: Dispatcher;
  secrets: SecretBox;
  guard: AddressGuard;
}

export function webhookService(parts: WebhookParts): ServiceImpl<typeof WebhookService> {
  const { webhooks, queue, events, catchUp, dispatcher, secrets, guard } = parts;
  const replayer = new Replayer(events, queue);
  const tests = new Buckets(10, 200);

  async function own(
    request: { workspaceId: string; webhookId: string },
    context: HandlerContext,
  ): Promise<WebhookRecord> {
    const workspaceId = authorize(context, request.workspaceId);
    const webhook = isId("wh", request.webhookId) ? await webhooks.find(request.webhookId) : undefined;
    return stored(webhook?.workspaceId === workspaceId && mayManage(context, webhook) ? webhook : undefined);
  }

  async function describe(webhook: WebhookRecord): Promise<DescribedWebhook> {
    return describeWebhook(
      webhook,
      await queue.statusOf(webhook.id),
      guard.objectionTo(new URL(webhook.url)),
    );
  }

  return {
    async createWebhook(request, context) {
      const workspaceId = authorize(context, request.workspaceId);
      const dialect = (Object.keys(FORMS) as (keyof typeof FORMS)[]).find(
        (name) => FORMS[name] === request.form,
      );
      if (!dialect) throw refusal("invalid_field", "form is not one that this server knows");
      if (!mayManage(context, { dialect })) throw refusal("forbidden", "this call needs an admin key");
      const fields = { url: "", isEnabled: true, dialect, ...checkWebhook(request) };
      const [id, signingSecret] = [newId("wh"), secretFor(fields)];
      // So that it gets nothing from before its creation.
      await catchUp({ workspaceId: callerOf(context).workspaceId });
      const sealedSecret = secrets.seal(id, signingSecret);
      const webhook = await webhooks.add({ ...fields, id, workspaceId, sealedSecret, createdAtUs: nowUs() });
      return { webhook: await describe(stored(webhook)), signingSecret };
    },

    async listWebhooks({ workspaceId }, context) {
      const all = (await webhooks.list(authorize(context, workspaceId))).filter((one) =>
        mayManage(context, one),
      );
      // So that no pending delivery means that all that was acknowledged has been sent.
      await catchUp({ workspaceId: callerOf(context).workspaceId });
      return { webhooks: await Promise.all(all.map(describe)) };
    },

    getWebhook: async (request, context) => ({ webhook: await describe(await own(request, context)) }),

    async updateWebhook(request, context) {
      const { id } = await own(request, context);
      const changes = { ...checkWebhook(request), updatedAtUs: nowUs() };
      await catchUp({ workspaceId: callerOf(context).workspaceId });
      const webhook = stored(await webhooks.update(id, changes));
      dispatcher.reconsider(id);
      return { webhook: await describe(webhook) };
    },

    async deleteWebhook(request, context) {
      await webhooks.remove((await own(request, context)).id);
      return {};
    },

    async testWebhook(request, context) {
      const webhook = await own(request, context);
      const { id, workspaceId, namespace } = webhook;
      if (!tests.take(workspaceId))
        throw tooOften(`a workspace may test ${tests.perSecond} webhooks a second`);
      const report = { workspaceId, namespace, actor: actorOf(context), timeUs: nowUs(), happenings: [TEST] };
      const event = (await events.append(report))[0]!;
      const attempt = await dispatcher.attempt(webhook, event);
      await queue.recordDirect(id, event, attempt);
      if (attempt.status !== undefined) dispatcher.reconsider(id);
      return { eventId: event.id, attempt: describeAttempt(attempt) };
    },

    async rotateWebhookSecret(request, context) {
      const { id, dialect } = await own(request, context);
      const signingSecret = secretFor({ dialect });
      const webhook = await webhooks.update(id, { sealedSecret: secrets.seal(id, signingSecret) });
      return { webhook: await describe(stored(webhook)), signingSecret };
    },

    async listDeliveries(request, context) {
      const { id, workspaceId, dialect } = await own(request, context);
      const limit = pageLimit(request.limit);
      const state = (Object.keys(STATES) as DeliveryState[]).find((name) => STATES[name] === request.state);
      const before = decodeCursor("deliveries", request.cursor)?.map(Number)[0];
      if (request.cursor !== "" && !Number.isSafeInteger(before)) throw badCursor();
      await catchUp({ workspaceId: callerOf(context).workspaceId });
      const found = await queue.list(id, { state, before, limit: limit + 1 });
      const page = found.slice(0, limit);
      const nextCursor = found[limit] && encodeCursor("deliveries", [`${page.at(-1)!.sequence}`]);
      const deliveries = page.map(async (delivery) => {
        const event = isRosets({ dialect })
          ? await findEvent(events, workspaceId, delivery.eventId)
          : undefined;
        return Object.assign(describeDelivery(id, delivery), { payload: event && rosetBody(event) });
      });
      return { deliveries: await Promise.all(deliveries), nextCursor };
    },

    async listDocumentDeliveries({ workspaceId, eventType, limit, cursor }, context) {
      const all = (await webhooks.list(authorize(context, workspaceId))).filter(isRosets);
      const wish = {
        type: eventType,
        before: decodeCursor("all-deliveries", cursor)?.[0],
        limit: pageLimit(limit),
      };
      const { page, next } = await mergedDeliveries(queue, all, wish);
      return {
        deliveries: page.map(({ webhookId, delivery }) => describeDelivery(webhookId, delivery)),
        nextCursor: next && encodeCursor("all-deliveries", [next]),
      };
    },

    async replayEvents(request, context) {
      const webhook = await own(request, context);
      const { eventId, since, until } = request;
      if (eventId === "" ? !since : (since ?? until)) {
        throw refusal("invalid_field", "a replay needs either since, with until if you wish, or event_id");
      }
      const [sinceUs, untilUs] = [since ? timestampUs(since) : 0, until ? timestampUs(until) : Infinity];
      if (untilUs < sinceUs) throw refusal("invalid_field", "until is before since");
      await catchUp({ workspaceId: callerOf(context).workspaceId });
      const { count, skipped, stoppedAtUs } = await (since
        ? replayer.range(
            webhook,
            { sinceUs, untilUs, only: checkTypes("types", request.types) },
            context.signal,
          )
        : replayer.one(webhook, eventId));
      dispatcher.reconsider(webhook.id);
      return {
        replayed: count,
        skipped,
        nextSince: stoppedAtUs === undefined ? undefined : timestampFromUs(stoppedAtUs),
      };
    },
  };
}

/** As `authorizeAdmin`, but it also lets in a documents key that has the scope. */
function authorize(context: HandlerContext, field: string): string {
  if (callerOf(context).scope !== "documents") return authorizeAdmin(context, field);
  requireScope(context, isReading(context.method) ? "webhooks:read" : "webhooks:write");
  return ownWorkspace(context, field);
}

function mayManage(context: HandlerContext, webhook: Pick<WebhookRecord, "dialect">): boolean {
  return callerOf(context).scope === "admin" || isRosets(webhook);
}

function secretFor(webhook: Pick<WebhookRecord, "dialect">): string {
  return newSecret(isRosets(webhook) ? "whsec_" : "trove-whsec-");
}

function stored(result: WebhookRecord | "full" | undefined): WebhookRecord {
  if (result === undefined) throw refusal("not_found", "the workspace has no webhook with that id");
  if (result !== "full") return result;
  const perScope = `${MAX_WEBHOOKS_PER_SCOPE} for any one namespace, and as many for all namespaces`;
  throw refusal("conflict", `a workspace may have ${MAX_WEBHOOKS_PER_WORKSPACE} webhooks: ${perScope}`);
}
