import type { MessageInitShape } from "@bufbuild/protobuf";
import { timestampFromMs } from "@bufbuild/protobuf/wkt";
import {
  DeliveryState,
  WebhookForm,
  type AttemptSchema,
  type DeliverySchema,
  type WebhookSchema,
} from "../../proto/gen/troved/v1/webhooks_pb.js";
import { timestampFromUs } from "../../proto/wire/microseconds.js";
import type { Attempt, Delivery, QueueStatus } from "./delivery-queue.js";
import type { WebhookRecord } from "./webhook-store.js";

export const STATES = {
  pending: DeliveryState.PENDING,
  delivered: DeliveryState.DELIVERED,
  failed: DeliveryState.FAILED,
};

export const FORMS = {
  trove: WebhookForm.UNSPECIFIED,
  roset: WebhookForm.ROSET,
  "roset-prefixed": WebhookForm.ROSET_PREFIXED,
};

export type DescribedWebhook = MessageInitShape<typeof WebhookSchema>;

export function describeWebhook(
  webhook: WebhookRecord,
  status: QueueStatus,
  warning?: string,
): DescribedWebhook {
  const { id, url, types = ["*"], namespace, description, isEnabled } = webhook;
  return {
    webhookId: id,
    url,
    events: types,
    namespace,
    description,
    enabled: isEnabled,
    createdAt: timestampFromUs(webhook.createdAtUs),
    lastAttempt: status.lastAttempt && describeAttempt(status.lastAttempt),
    pendingDeliveries: status.pending,
    warning,
    form: FORMS[webhook.dialect as keyof typeof FORMS],
    updatedAt: timestampFromUs(webhook.updatedAtUs ?? webhook.createdAtUs),
  };
}

export function describeAttempt({
  startedAtMs,
  ...outcome
}: Attempt): MessageInitShape<typeof AttemptSchema> {
  return { startedAt: timestampFromMs(startedAtMs), ...outcome };
}

export function describeDelivery(
  webhookId: string,
  delivery: Delivery,
): MessageInitShape<typeof DeliverySchema> {
  const { sequence, eventId, eventType, namespace, state, attempts, lastAttempt } = delivery;
  return {
    deliveryId: `dlv-${webhookId.slice("wh-".length)}-${sequence}`,
    webhookId,
    eventId,
    eventType,
    namespace,
    state: STATES[state],
    createdAt: timestampFromMs(delivery.createdAtMs),
    attempts,
    lastAttempt: lastAttempt && describeAttempt(lastAttempt),
    nextAttemptAt: state === "pending" ? timestampFromMs(delivery.dueAtMs) : undefined,
  };
}
