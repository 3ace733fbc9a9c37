import type { Logger } from "../../proto/wire/log.js";
import type { RoleSettings } from "../../proto/wire/role.js";
import { AddressGuard } from "../network/address-guard.js";
import { SecretBox } from "../state/secret-box.js";
import type { Stores } from "../stores.js";
import { dialectsOf } from "./dialects.js";
import { Dispatcher } from "./dispatcher.js";
import { Poster } from "./poster.js";
import type { WebhookParts } from "./webhook-service.js";

/** Puts together what sends webhooks. Throws if the stored secrets could not be read. */
export async function openDelivery(
  { webhooks, queue, sandboxes }: Pick<Stores, "webhooks" | "queue" | "sandboxes">,
  settings: RoleSettings["daemon"],
  log: Logger,
): Promise<Pick<WebhookParts, "dispatcher" | "secrets" | "guard">> {
  const any = await webhooks.findAny();
  const sandbox = any ? undefined : (await sandboxes.list()).find(({ sealedEnv }) => sealedEnv);
  const sample = any
    ? { owner: any.id, sealed: any.sealedSecret }
    : sandbox && { owner: sandbox.id, sealed: sandbox.sealedEnv! };
  const secrets = await SecretBox.load(settings.secretKeyFile, sample);
  const guard = new AddressGuard(settings.webhookAllow, "--webhook-allow");
  const poster = new Poster(guard, settings.webhookTimeout);
  const dispatcher = new Dispatcher(
    { webhooks, queue, dialects: dialectsOf(settings), log },
    poster,
    secrets,
  );
  return { dispatcher, secrets, guard };
}
