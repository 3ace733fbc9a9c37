import type { Call, ClientOptions } from "./connection.js";
import { KeyClient } from "./key-client.js";
import { segment } from "./paths.js";
import type * as t from "./types.js";

/** The events to replay: those after `since` and up to `until`, or one. */
export type ReplayRange = { since: string | Date; until?: string | Date } | { eventId: string };

/** A workspace's keys, logins and webhooks. These need an admin key; its events need only a key of the workspace. */
export class TroveAdminClient extends KeyClient {
  protected readonly ownNamespace = undefined;

  /** Without `workspaceId`, the first call asks the server for it. */
  constructor(apiKey: string, workspaceId?: string | null, options: ClientOptions = {}) {
    super(apiKey, {}, options);
    this.knownWorkspaceId = workspaceId?.trim() ?? undefined;
  }

  /** Checks the key, and learns its workspace. */
  static async fromApiKey(
    apiKey: string,
    options: ClientOptions & t.CallOptions = {},
  ): Promise<TroveAdminClient> {
    const client = new TroveAdminClient(apiKey, null, options);
    await client.inWorkspace("", options.signal);
    return client;
  }

  get workspaceId(): string | undefined {
    return this.knownWorkspaceId;
  }

  createKey(name: string, options: t.KeyOptions & { admin?: boolean } = {}): Promise<t.KeyCreated> {
    const json = { name, admin: options.admin, ...narrowingOf(options) };
    return this.call<t.KeyCreated>("POST", "/keys", "api_key", { json, signal: options.signal });
  }

  /** The active ones, oldest first. */
  async listKeys({ signal }: t.CallOptions = {}): Promise<t.KeyMetadata[]> {
    return (await this.call<{ keys: t.KeyMetadata[] }>("GET", "/keys", "keys", { signal })).keys;
  }

  /** Takes effect at once, and ends the key's commands and streams. */
  async revokeKey(id: string, { signal }: t.CallOptions = {}): Promise<void> {
    await this.call<{ revoked: boolean }>("DELETE", `/keys/${segment(id)}`, "revoked", { signal });
  }

  /** Gives a key to the program that shows this code. */
  async approveLogin(userCode: string, options: t.KeyOptions & { name?: string } = {}): Promise<void> {
    await this.decide(
      "approve",
      { user_code: userCode, name: options.name, ...narrowingOf(options) },
      options,
    );
  }

  async denyLogin(userCode: string, options: t.CallOptions = {}): Promise<void> {
    await this.decide("deny", { user_code: userCode }, options);
  }

  createWebhook(url: string, { signal, ...fields }: t.WebhookOptions = {}): Promise<t.WebhookCreated> {
    return this.call<t.WebhookCreated>("POST", "/webhooks", "signing_secret", {
      json: { url, ...fields },
      signal,
    });
  }

  async listWebhooks({ signal }: t.CallOptions = {}): Promise<t.WebhookMetadata[]> {
    return (await this.call<{ webhooks: t.WebhookMetadata[] }>("GET", "/webhooks", "webhooks", { signal }))
      .webhooks;
  }

  /** Changes the fields that are given. Null unsets `namespace` or `description`. */
  async updateWebhook(
    id: string,
    { signal, ...json }: t.WebhookOptions & { url?: string; enabled?: boolean },
  ): Promise<t.WebhookMetadata> {
    return this.call<t.WebhookMetadata>("PATCH", hook(id), "webhook_id", { json, signal });
  }

  async deleteWebhook(id: string, { signal }: t.CallOptions = {}): Promise<void> {
    await this.call<{ deleted: boolean }>("DELETE", hook(id), "deleted", { signal });
  }

  /** Makes one attempt with a `webhook.test` event. A failed attempt is a result, not an error. */
  async testWebhook(id: string, { signal }: t.CallOptions = {}): Promise<t.WebhookTestResult> {
    return this.call<t.WebhookTestResult>("POST", `${hook(id)}/test`, "ok", { signal });
  }

  async rotateWebhookSecret(id: string, { signal }: t.CallOptions = {}): Promise<t.WebhookCreated> {
    return this.call<t.WebhookCreated>("POST", `${hook(id)}/rotate-secret`, "signing_secret", { signal });
  }

  /** Newest first. */
  async listDeliveries(
    id: string,
    { state, limit, cursor, signal }: t.PageOptions & { state?: t.Delivery["state"] } = {},
  ): Promise<t.Page<"deliveries", t.Delivery>> {
    const call = { query: { state, limit, cursor }, signal };
    return this.call<t.Page<"deliveries", t.Delivery>>("GET", `${hook(id)}/deliveries`, "deliveries", call);
  }

  /** Queues events again under their own ids, and returns how many. */
  async replayWebhook(id: string, range: ReplayRange, { signal }: t.CallOptions = {}): Promise<number> {
    type Answer = { replayed: number; next_since: string | null };
    const json = "eventId" in range ? { event_id: range.eventId } : range;
    const { replayed, next_since } = await this.call<Answer>("POST", `${hook(id)}/replay`, "replayed", {
      json,
      signal,
    });
    return (
      replayed + (next_since ? await this.replayWebhook(id, { ...range, since: next_since }, { signal }) : 0)
    );
  }

  private async call<T>(method: string, route: string, expected: keyof T & string, call: Call): Promise<T> {
    return this.connection.json<T>(await this.inWorkspace(route, call.signal), expected, { method, ...call });
  }

  private decide(verb: string, json: object, { signal }: t.CallOptions): Promise<unknown> {
    return this.connection.json<{ status: string }>(`/v1/auth/device/${verb}`, "status", {
      method: "POST",
      json,
      signal,
    });
  }
}

function hook(id: string): string {
  return `/webhooks/${segment(id)}`;
}

function narrowingOf({ namespace, readOnly, network, expiresAt }: t.KeyOptions): object {
  return { namespace, read_only: readOnly, network, expires_at: expiresAt };
}
