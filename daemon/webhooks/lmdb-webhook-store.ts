import type { Database, RootDatabase } from "lmdb";
import type { Origin } from "../events/event-store.js";
import { commit, under } from "../state/database.js";
import {
  MAX_WEBHOOKS_PER_SCOPE,
  MAX_WEBHOOKS_PER_WORKSPACE,
  sandboxWebhookId,
  type WebhookRecord,
  type WebhookStore,
} from "./webhook-store.js";

const ANY = "*";

type ScopeKey = [workspaceId: string, namespace: string, id: string];

const scopeKeyOf = ({ workspaceId, namespace = ANY, id }: WebhookRecord): ScopeKey => [
  workspaceId,
  namespace,
  id,
];

/**
 * webhooks        id                                 -> WebhookRecord
 * webhook-scopes  [workspace, namespace or ANY, id]  -> nothing
 */
export class LmdbWebhookStore implements WebhookStore {
  private readonly webhooks: Database<WebhookRecord, string>;
  private readonly scopes: Database<null, ScopeKey>;

  constructor(private readonly database: RootDatabase) {
    this.webhooks = database.openDB({ name: "webhooks" });
    this.scopes = database.openDB({ name: "webhook-scopes" });
  }

  add(webhook: WebhookRecord): Promise<WebhookRecord | "full"> {
    return commit(this.database, () => {
      const isFull = this.scopes.getKeysCount(under(webhook.workspaceId)) >= MAX_WEBHOOKS_PER_WORKSPACE;
      return isFull || this.isCrowded(webhook) ? "full" : this.put(webhook);
    });
  }

  find(id: string): Promise<WebhookRecord | undefined> {
    return Promise.resolve(this.webhooks.get(id));
  }

  findAny(): Promise<WebhookRecord | undefined> {
    const [first] = this.webhooks.getRange({ limit: 1 });
    return Promise.resolve(first?.value);
  }

  list(workspaceId: string): Promise<WebhookRecord[]> {
    return Promise.resolve(this.allUnder(workspaceId).sort((a, b) => a.createdAtUs - b.createdAtUs));
  }

  update(id: string, changes: Partial<WebhookRecord>): Promise<WebhookRecord | "full" | undefined> {
    return commit(this.database, () => {
      const old = this.webhooks.get(id);
      if (!old) return undefined;
      const changed = { ...old, ...changes };
      if (changed.namespace !== old.namespace && this.isCrowded(changed)) return "full";
      this.scopes.removeSync(scopeKeyOf(old));
      return this.put(changed);
    });
  }

  remove(id: string): Promise<void> {
    return commit(this.database, () => {
      const old = this.webhooks.get(id);
      if (old) this.scopes.removeSync(scopeKeyOf(old));
      this.webhooks.removeSync(id);
    });
  }

  /** For the other stores of this database, like `has`. */
  listeningTo({ workspaceId, namespace, sandboxId }: Origin): WebhookRecord[] {
    const sandboxes = (sandboxId && this.webhooks.get(sandboxWebhookId(sandboxId))) || [];
    const own = namespace === undefined ? [] : this.allUnder(workspaceId, namespace);
    return [...this.allUnder(workspaceId, ANY), ...own, sandboxes]
      .flat()
      .filter(({ isEnabled }) => isEnabled);
  }

  /** Call these two inside a change. */
  putUnlisted(webhook: WebhookRecord): void {
    this.webhooks.putSync(webhook.id, webhook);
  }

  removeUnlisted(id: string): void {
    this.webhooks.removeSync(id);
  }

  has(id: string): boolean {
    return this.webhooks.doesExist(id);
  }

  private allUnder(...prefix: string[]): WebhookRecord[] {
    return Array.from(this.scopes.getKeys(under(...prefix)), ([, , id]) => this.webhooks.get(id)!);
  }

  private isCrowded({ workspaceId, namespace = ANY }: WebhookRecord): boolean {
    return this.scopes.getKeysCount(under(workspaceId, namespace)) >= MAX_WEBHOOKS_PER_SCOPE;
  }

  private put(webhook: WebhookRecord): WebhookRecord {
    this.webhooks.putSync(webhook.id, webhook);
    this.scopes.putSync(scopeKeyOf(webhook), null);
    return webhook;
  }
}
