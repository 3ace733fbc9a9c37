import { refusal } from "../../proto/wire/errors.js";
import type { Report } from "../../proto/wire/events.js";
import type { Scope } from "../events/event-store.js";
import type { PostgresEventStore } from "../events/postgres-event-store.js";
import { records, type Postgres, type Queries, type Transaction } from "../state/postgres.js";
import { storeWebhook } from "../webhooks/postgres-webhook-store.js";
import { sandboxWebhookId, type WebhookRecord } from "../webhooks/webhook-store.js";
import type { SandboxRecord, SandboxStore } from "./sandbox-store.js";

export class PostgresSandboxStore implements SandboxStore {
  constructor(
    private readonly db: Postgres,
    private readonly events: PostgresEventStore,
    private readonly hostId: string,
  ) {}

  list(scope?: Scope): Promise<SandboxRecord[]> {
    if (!scope) return records(this.db, "SELECT record FROM sandboxes");
    const query =
      "SELECT record FROM sandboxes WHERE workspace_id = $1 AND ($2::text IS NULL OR namespace = $2)";
    return records(this.db, query, scope.workspaceId, scope.namespace || null);
  }

  async find(id: string): Promise<SandboxRecord | undefined> {
    return (await records<SandboxRecord>(this.db, "SELECT record FROM sandboxes WHERE id = $1", id))[0];
  }

  /** Those in the namespaces that this host owns. */
  listPlacedHere(): Promise<SandboxRecord[]> {
    return records(
      this.db,
      `SELECT record FROM sandboxes JOIN placements ON placements.workspace_id = sandboxes.workspace_id AND name = namespace
       WHERE host_id = $1`,
      this.hostId,
    );
  }

  add(sandbox: SandboxRecord, webhook?: WebhookRecord): Promise<void> {
    return this.asOwner(sandbox, async (transaction) => {
      await storeSandbox(transaction, sandbox);
      if (webhook) await storeWebhook(transaction, webhook);
    });
  }

  save(sandbox: SandboxRecord, report: Report): Promise<void> {
    return this.asOwner(sandbox, async (transaction) => {
      if (
        await transaction.get(
          "UPDATE sandboxes SET record = $2 WHERE id = $1 RETURNING 1",
          sandbox.id,
          sandbox,
        )
      )
        await this.events.insert(transaction, [report]);
    });
  }

  remove(id: string, report: Report): Promise<void> {
    return this.asOwner(report, async (transaction) => {
      await transaction.all("DELETE FROM sandboxes WHERE id = $1", id);
      await this.events.insert(transaction, [report]);
      await transaction.all("UPDATE webhooks SET is_orphan = true WHERE id = $1", sandboxWebhookId(id));
    });
  }

  async sweep(): Promise<boolean> {
    await this.db.all(
      "DELETE FROM webhooks WHERE is_orphan AND NOT EXISTS (SELECT FROM queues WHERE webhook_id = id AND is_waiting)",
    );
    return false;
  }

  /** A host that has lost a namespace can no longer change its sandboxes. Outside a cluster nothing is placed. */
  private asOwner(
    { workspaceId, namespace }: Scope,
    change: (transaction: Transaction) => Promise<void>,
  ): Promise<void> {
    return this.db.inOrder(workspaceId, async (transaction) => {
      const query = "SELECT host_id FROM placements WHERE workspace_id = $1 AND name = $2 FOR SHARE";
      const owner = await transaction.get<{ host_id: string }>(query, workspaceId, namespace);
      if (owner && owner.host_id !== this.hostId)
        throw refusal("unavailable", "the sandbox has moved to another host");
      await change(transaction);
    });
  }
}

export async function storeSandbox(db: Queries, sandbox: SandboxRecord): Promise<void> {
  await db.all(
    "INSERT INTO sandboxes VALUES ($1, $2, $3, $4)",
    sandbox.id,
    sandbox.workspaceId,
    sandbox.namespace,
    sandbox,
  );
}
