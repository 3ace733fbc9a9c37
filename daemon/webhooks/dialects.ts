import { createHmac } from "node:crypto";
import { envelopeOf, type LoggedEvent } from "../../proto/wire/events.js";
import type { ApiSettings } from "../../proto/wire/role.js";
import type { Message } from "./poster.js";
import { rosetMessage } from "./roset-message.js";
import { sandbox0Message } from "./sandbox0-message.js";
import type { WebhookRecord } from "./webhook-store.js";

const RETRY_DELAY_MAX_MS = 3_600_000;
/** In units of --webhook-retry-delay, which by default makes them 1, 5 and 30 minutes. */
const ROSET_DELAYS = [60, 300, 1800];

/** All in which one API's webhooks differ from another's. */
export interface WebhookDialect {
  /** Called for each attempt. */
  messageOf(event: LoggedEvent, secret: string): Message;
  /** The wait after this many failures in a row. */
  retryDelayMs(failures: number): number;
  /** Whether a failure with this status ends the delivery. By default none does. */
  isFinal?(status: number): boolean;
  attemptsMax?: number;
  /** How long after it was queued a delivery is given up. */
  windowMs: number;
}

export type Dialects = Record<WebhookRecord["dialect"], WebhookDialect>;

export function dialectsOf(
  { webhookRetryDelay, webhookRetryWindow }: Pick<ApiSettings, "webhookRetryDelay" | "webhookRetryWindow">,
  random = Math.random,
): Dialects {
  const doubling = (firstMs: number) => (failures: number) =>
    Math.ceil(Math.min(firstMs * 2 ** (failures - 1), RETRY_DELAY_MAX_MS) * (0.5 + random() / 2));
  const roset = (prefix: string): WebhookDialect => ({
    messageOf: (event, secret) => rosetMessage(event, secret, prefix),
    retryDelayMs: (failures) =>
      Math.ceil((ROSET_DELAYS[failures - 1] ?? 1) * webhookRetryDelay * (0.9 + random() / 5)),
    attemptsMax: ROSET_DELAYS.length + 1,
    windowMs: webhookRetryWindow,
  });
  return {
    roset: roset(""),
    "roset-prefixed": roset("sha256="),
    trove: {
      messageOf(event, secret) {
        const body = JSON.stringify(envelopeOf(event));
        const seconds = Math.floor(Date.now() / 1000);
        const digest = createHmac("sha256", secret).update(`${seconds}.${body}`).digest("hex");
        const signature = `t=${seconds},v1=${digest}`;
        return {
          body,
          headers: {
            "X-Trove-Signature": signature,
            "X-Trove-Event": event.type,
            "X-Trove-Event-Id": event.id,
          },
        };
      },
      retryDelayMs: doubling(webhookRetryDelay),
      windowMs: webhookRetryWindow,
    },
    sandbox0: {
      messageOf: sandbox0Message,
      retryDelayMs: doubling(webhookRetryDelay / 2),
      isFinal: (status) => status < 500 && ![408, 425, 429].includes(status),
      windowMs: webhookRetryWindow,
    },
  };
}
