import type { Origin } from "../events/event-store.js";
import { lock, records, type Postgres, type Queries } from "../state/postgres.js";
import {
  MAX_WEBHOOKS_PER_SCOPE,
  MAX_WEBHOOKS_PER_WORKSPACE,
  sandboxWebhookId,
  type WebhookRecord,
  type WebhookStore,
} from "./webhook-store.js";

const ANY = "*";

export class PostgresWebhookStore implements WebhookStore {
  constructor(private readonly db: Postgres) {}

  add(webhook: WebhookRecord): Promise<WebhookRecord | "full"> {
    return this.db.inOrder(webhook.workspaceId, async (transaction) =>
      (await hasRoomFor(transaction, webhook)) ? storeWebhook(transaction, webhook) : "full",
    );
  }

  async find(id: string): Promise<WebhookRecord | undefined> {
    return (await records<WebhookRecord>(this.db, "SELECT record FROM webhooks WHERE id = $1", id))[0];
  }

  async findAny(): Promise<WebhookRecord | undefined> {
    return (await records<WebhookRecord>(this.db, "SELECT record FROM webhooks LIMIT 1"))[0];
  }

  async list(workspaceId: string): Promise<WebhookRecord[]> {
    const query = "SELECT record FROM webhooks WHERE workspace_id = $1 AND scope IS NOT NULL";
    return (await records<WebhookRecord>(this.db, query, workspaceId)).sort(
      (a, b) => a.createdAtUs - b.createdAtUs,
    );
  }

  update(id: string, changes: Partial<WebhookRecord>): Promise<WebhookRecord | "full" | undefined> {
    return this.db.transaction(async (transaction) => {
      const [old] = await records<WebhookRecord>(
        transaction,
        "SELECT record FROM webhooks WHERE id = $1 FOR UPDATE",
        id,
      );
      if (!old) return undefined;
      const changed = { ...old, ...changes };
      if (changed.namespace !== old.namespace && !(await hasRoomFor(transaction, changed))) return "full";
      return storeWebhook(transaction, changed);
    });
  }

  async remove(id: string): Promise<void> {
    await this.db.all("DELETE FROM webhooks WHERE id = $1", id);
  }
}

export async function storeWebhook(db: Queries, webhook: WebhookRecord): Promise<WebhookRecord> {
  const { id, workspaceId, namespace = ANY, dialect } = webhook;
  await db.all(
    `INSERT INTO webhooks (id, workspace_id, scope, record) VALUES ($1, $2, $3, $4)
     ON CONFLICT (id) DO UPDATE SET scope = $3, record = $4`,
    ...[id, workspaceId, dialect === "sandbox0" ? null : namespace, webhook],
  );
  return webhook;
}

export async function listeningTo(
  db: Queries,
  { workspaceId, namespace, sandboxId }: Origin,
): Promise<WebhookRecord[]> {
  const webhooks = await records<WebhookRecord>(
    db,
    "SELECT record FROM webhooks WHERE (workspace_id = $1 AND scope IN ($2, $3)) OR id = $4 ORDER BY id",
    ...[workspaceId, ANY, namespace, sandboxId && sandboxWebhookId(sandboxId)],
  );
  return webhooks.filter(({ isEnabled }) => isEnabled);
}

async function hasRoomFor(
  transaction: Queries,
  { id, workspaceId, namespace = ANY }: WebhookRecord,
): Promise<boolean> {
  await lock(transaction, `webhooks/${workspaceId}`);
  const { others, beside } = (await transaction.get<{ others: number; beside: number }>(
    "SELECT count(scope) AS others, count(*) FILTER (WHERE scope = $2) beside FROM webhooks WHERE workspace_id = $1 AND id <> $3",
    ...[workspaceId, namespace, id],
  ))!;
  return others < MAX_WEBHOOKS_PER_WORKSPACE && beside < MAX_WEBHOOKS_PER_SCOPE;
}
