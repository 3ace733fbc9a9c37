import type { HandlerContext, ServiceImpl } from "@connectrpc/connect";
import type { WebhookService } from "../../proto/gen/troved/v1/webhooks_pb.js";
import { refusal } from "../../proto/wire/errors.js";
import { nowUs, timestampFromUs, timestampUs } from "../../proto/wire/microseconds.js";
import { badCursor, decodeCursor, encodeCursor, pageLimit } from "../../proto/wire/paging.js";
import { actorOf } from "../access/authenticate.js";
import { authorizeAdmin } from "../access/authorize.js";
import { Buckets } from "../access/buckets.js";
import { tooOften } from "../access/throttle.js";
import type { EventStore } from "../events/event-store.js";
import type { Relay } from "../events/relay.js";
import { isId, newId, newSecret } from "../keys/mint.js";
import type { AddressGuard } from "../network/address-guard.js";
import type { SecretBox } from "../state/secret-box.js";
import { checkWebhook } from "./check-webhook.js";
import type { DeliveryQueue, DeliveryState } from "./delivery-queue.js";
import {
  describeAttempt,
  describeDelivery,
  describeWebhook,
  STATES,
  type DescribedWebhook,
} from "./describe.js";
import type { Dispatcher } from "./dispatcher.js";
import { Replayer } from "./replay.js";
import {
  MAX_WEBHOOKS_PER_SCOPE,
  MAX_WEBHOOKS_PER_WORKSPACE,
  type WebhookRecord,
  type WebhookStore,
} from "./webhook-store.js";

const SECRET_LABEL = "trove-whsec-";
const TEST = { type: "webhook.test", data: { message: "This is a test event from troved." } } as const;

export interface WebhookParts {
  webhooks: WebhookStore;
  queue: DeliveryQueue;
  events: EventStore;
  relay: Relay;
  dispatcher: Dispatcher;
  secrets: SecretBox;
  guard: AddressGuard;
}

export function webhookService(parts: WebhookParts): ServiceImpl<typeof WebhookService> {
  const { webhooks, queue, events, relay, dispatcher, secrets, guard } = parts;
  const replayer = new Replayer(events, queue);
  const tests = new Buckets(10, 200);

  async function own(
    request: { workspaceId: string; webhookId: string },
    context: HandlerContext,
  ): Promise<WebhookRecord> {
    const workspaceId = authorizeAdmin(context, request.workspaceId);
    const webhook = isId("wh", request.webhookId) ? await webhooks.find(request.webhookId) : undefined;
    return stored(webhook?.workspaceId === workspaceId ? webhook : undefined);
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
      const workspaceId = authorizeAdmin(context, request.workspaceId);
      const fields = { url: "", isEnabled: true, dialect: "trove", ...checkWebhook(request) } as const;
      const [id, signingSecret] = [newId("wh"), newSecret(SECRET_LABEL)];
      // So that it gets nothing from before its creation.
      await relay.catchUp();
      const sealedSecret = secrets.seal(id, signingSecret);
      const webhook = await webhooks.add({ ...fields, id, workspaceId, sealedSecret, createdAtUs: nowUs() });
      return { webhook: await describe(stored(webhook)), signingSecret };
    },

    async listWebhooks({ workspaceId }, context) {
      const all = await webhooks.list(authorizeAdmin(context, workspaceId));
      // So that no pending delivery means that all that was acknowledged has been sent.
      await relay.catchUp();
      return { webhooks: await Promise.all(all.map(describe)) };
    },

    async updateWebhook(request, context) {
      const { id } = await own(request, context);
      const changes = checkWebhook(request);
      await relay.catchUp();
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
      const { id } = await own(request, context);
      const signingSecret = newSecret(SECRET_LABEL);
      const webhook = await webhooks.update(id, { sealedSecret: secrets.seal(id, signingSecret) });
      return { webhook: await describe(stored(webhook)), signingSecret };
    },

    async listDeliveries(request, context) {
      const { id } = await own(request, context);
      const limit = pageLimit(request.limit);
      const state = (Object.keys(STATES) as DeliveryState[]).find((name) => STATES[name] === request.state);
      const before = decodeCursor("deliveries", request.cursor)?.map(Number)[0];
      if (request.cursor !== "" && !Number.isSafeInteger(before)) throw badCursor();
      await relay.catchUp();
      const found = await queue.list(id, { state, before, limit: limit + 1 });
      const page = found.slice(0, limit);
      const nextCursor = found[limit] && encodeCursor("deliveries", [`${page.at(-1)!.sequence}`]);
      return { deliveries: page.map((delivery) => describeDelivery(id, delivery)), nextCursor };
    },

    async replayEvents(request, context) {
      const webhook = await own(request, context);
      const { eventId, since, until } = request;
      if (eventId === "" ? !since : (since ?? until)) {
        throw refusal("invalid_field", "a replay needs either since, with until if you wish, or event_id");
      }
      const [sinceUs, untilUs] = [since ? timestampUs(since) : 0, until ? timestampUs(until) : Infinity];
      if (untilUs < sinceUs) throw refusal("invalid_field", "until is before since");
      await relay.catchUp();
      const { count, stoppedAtUs } = await (since
        ? replayer.range(webhook, sinceUs, untilUs, context.signal)
        : replayer.one(webhook, eventId));
      dispatcher.reconsider(webhook.id);
      return {
        replayed: count,
        nextSince: stoppedAtUs === undefined ? undefined : timestampFromUs(stoppedAtUs),
      };
    },
  };
}

function stored(result: WebhookRecord | "full" | undefined): WebhookRecord {
  if (result === undefined) throw refusal("not_found", "the workspace has no webhook with that id");
  if (result !== "full") return result;
  const perScope = `${MAX_WEBHOOKS_PER_SCOPE} for any one namespace, and as many for all namespaces`;
  throw refusal("conflict", `a workspace may have ${MAX_WEBHOOKS_PER_WORKSPACE} webhooks: ${perScope}`);
}
