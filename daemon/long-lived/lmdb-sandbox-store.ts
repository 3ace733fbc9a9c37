import type { Database, RootDatabase } from "lmdb";
import type { Report } from "../../proto/wire/events.js";
import type { Scope } from "../events/event-store.js";
import type { LmdbEventStore } from "../events/lmdb-event-store.js";
import { commit } from "../state/database.js";
import type { DeliveryQueue } from "../webhooks/delivery-queue.js";
import type { LmdbWebhookStore } from "../webhooks/lmdb-webhook-store.js";
import { sandboxWebhookId, type WebhookRecord } from "../webhooks/webhook-store.js";
import { isIn, type SandboxRecord, type SandboxStore } from "./sandbox-store.js";

/**
 * sandboxes          id  -> SandboxRecord, as JSON
 * orphaned-webhooks  id  -> nothing: the webhook of a sandbox that is deleted
 */
export class LmdbSandboxStore implements SandboxStore {
  private readonly sandboxes: Database<SandboxRecord, string>;
  private readonly orphans: Database<null, string>;

  constructor(
    private readonly database: RootDatabase,
    private readonly events: LmdbEventStore,
    private readonly webhooks: LmdbWebhookStore,
    private readonly queue: DeliveryQueue,
  ) {
    this.sandboxes = database.openDB({ name: "sandboxes", encoding: "json" });
    this.orphans = database.openDB({ name: "orphaned-webhooks" });
  }

  list(scope?: Scope): Promise<SandboxRecord[]> {
    const all = Array.from(this.sandboxes.getRange(), ({ value }) => value);
    return Promise.resolve(all.filter((record) => !scope || isIn(record, scope)));
  }

  add(sandbox: SandboxRecord, webhook?: WebhookRecord): Promise<void> {
    return commit(this.database, () => {
      this.sandboxes.putSync(sandbox.id, sandbox);
      if (webhook) this.webhooks.putUnlisted(webhook);
    });
  }

  save(sandbox: SandboxRecord, report: Report): Promise<void> {
    return commit(this.database, () => {
      if (!this.sandboxes.doesExist(sandbox.id)) return;
      this.sandboxes.putSync(sandbox.id, sandbox);
      if (report.happenings.length > 0) this.events.insert(report);
    });
  }

  remove(id: string, report: Report): Promise<void> {
    return commit(this.database, () => {
      this.sandboxes.removeSync(id);
      if (report.happenings.length > 0) this.events.insert(report);
      if (this.webhooks.has(sandboxWebhookId(id))) this.orphans.putSync(sandboxWebhookId(id), null);
    });
  }

  async sweep(): Promise<boolean> {
    const done: string[] = [];
    for (const id of [...this.orphans.getKeys()])
      if ((await this.queue.statusOf(id)).pending === 0) done.push(id);
    if (done.length === 0) return false;
    await commit(this.database, () => {
      for (const id of done) {
        this.webhooks.removeUnlisted(id);
        this.orphans.removeSync(id);
      }
    });
    return false;
  }
}
