import type { UpdateWebhookRequest } from "../../proto/gen/troved/v1/webhooks_pb.js";
import { refusal } from "../../proto/wire/errors.js";
import { checkNamespaceName } from "../access/authorize.js";
import { checkTypes } from "../events/check-types.js";
import type { WebhookRecord } from "./webhook-store.js";

const URL_MAX_CHARS = 2048;
const DESCRIPTION_MAX_CHARS = 1024;

type Wish = Partial<Omit<UpdateWebhookRequest, "$typeName">>;

/** The fields of a webhook that the request sets. */
export function checkWebhook(wish: Wish): Partial<WebhookRecord> {
  const { url, events = [], namespace, description, enabled } = wish;
  const fields: Partial<WebhookRecord> = {};
  if (url !== undefined) fields.url = checkUrl(url);
  if (events.length > 0) fields.types = checkTypes("events", events);
  if (namespace !== undefined) checkNamespaceName(namespace);
  if (namespace !== undefined || wish.clearNamespace) fields.namespace = namespace;
  if (description !== undefined && description.length > DESCRIPTION_MAX_CHARS) {
    throw refusal("invalid_field", `description is longer than ${DESCRIPTION_MAX_CHARS} characters`);
  }
  if (description !== undefined || wish.clearDescription) fields.description = description;
  if (enabled !== undefined) fields.isEnabled = enabled;
  return fields;
}

/** Where it leads is checked at each connection, since both a name and the server's flags can change. */
export function checkUrl(pasted: string, field = "url"): string {
  const text = pasted.trim();
  if (text.length > URL_MAX_CHARS)
    throw refusal("invalid_field", `${field} is longer than ${URL_MAX_CHARS} characters`);
  if (/^https?:\/\/[^\s\p{Cc}]+$/iu.test(text) && URL.canParse(text)) return text;
  throw refusal(
    "invalid_field",
    `${field} must be an http:// or https:// address, with no space or control character`,
  );
}
