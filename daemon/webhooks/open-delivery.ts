import type { Logger } from "../../proto/wire/log.js";
import type { RoleSettings } from "../../proto/wire/role.js";
import { AddressGuard } from "../network/address-guard.js";
import type { SecretBox } from "../state/secret-box.js";
import type { Stores } from "../stores.js";
import { dialectsOf } from "./dialects.js";
import { Dispatcher } from "./dispatcher.js";
import { Poster } from "./poster.js";
import type { WebhookParts } from "./webhook-service.js";

/** Puts together what sends webhooks. */
export function openDelivery(
  { webhooks, queue }: Pick<Stores, "webhooks" | "queue">,
  secrets: SecretBox,
  settings: RoleSettings["daemon"],
  log: Logger,
): Pick<WebhookParts, "dispatcher" | "secrets" | "guard"> {
  const guard = new AddressGuard(settings.webhookAllow, "--webhook-allow");
  const poster = new Poster(guard, settings.webhookTimeout);
  const dispatcher = new Dispatcher(
    { webhooks, queue, dialects: dialectsOf(settings), log },
    poster,
    secrets,
  );
  return { dispatcher, secrets, guard };
}
