import type { EventType } from "../../proto/wire/event-types.js";
import type { LoggedEvent } from "../../proto/wire/events.js";
import { ROSET_EVENTS } from "../../proto/wire/roset.js";

export interface WebhookRecord {
  id: string;
  workspaceId: string;
  url: string;
  /** Every type when absent. */
  types?: EventType[];
  /** The only namespace whose events it gets. */
  namespace?: string;
  description?: string;
  isEnabled: boolean;
  /** Which envelope, signature and retry schedule it has. */
  dialect: "trove" | "sandbox0" | "roset" | "roset-prefixed";
  sealedSecret: string;
  createdAtUs: number;
  updatedAtUs?: number;
}

export const MAX_WEBHOOKS_PER_WORKSPACE = 10_000;
/** For one namespace, and for all namespaces together. Each event is queued for at most twice as many. */
export const MAX_WEBHOOKS_PER_SCOPE = 100;

/** A workspace's webhooks. A change is durable when it resolves, and is "full" if it would pass a limit above. */
export interface WebhookStore {
  add(webhook: WebhookRecord): Promise<WebhookRecord | "full">;
  find(id: string): Promise<WebhookRecord | undefined>;
  /** Of any workspace. */
  findAny(): Promise<WebhookRecord | undefined>;
  /** Oldest first. */
  list(workspaceId: string): Promise<WebhookRecord[]>;
  update(id: string, changes: Partial<WebhookRecord>): Promise<WebhookRecord | "full" | undefined>;
  /** Its deliveries are left for `DeliveryQueue.sweep`. */
  remove(id: string): Promise<void>;
}

/** A sandbox's own webhook is in no list, and has an id that no route takes. */
export function sandboxWebhookId(sandboxId: string): string {
  return `wh-${sandboxId}`;
}

export function isRosets({ dialect }: Pick<WebhookRecord, "dialect">): boolean {
  return dialect.startsWith("roset");
}

/** A test goes only to the webhook that it tests. */
export function matches(webhook: WebhookRecord, event: LoggedEvent): boolean {
  const { types, namespace } = webhook;
  if (isRosets(webhook) && !Object.hasOwn(ROSET_EVENTS, event.type)) return false;
  if (event.type === "webhook.test" || (namespace !== undefined && namespace !== event.namespace))
    return false;
  return types?.includes(event.type) ?? true;
}
