import type { Report } from "../../proto/wire/events.js";
import type { PostgresEventStore } from "../events/postgres-event-store.js";
import { lock, records, type Postgres, type Queries } from "../state/postgres.js";
import type { KeyRecord, KeyStore, Workspace } from "./key-store.js";

/** Nothing is cached, so a key that one host has revoked is refused by all from then on. */
export class PostgresKeyStore implements KeyStore {
  constructor(
    private readonly db: Postgres,
    private readonly events: PostgresEventStore,
  ) {}

  listWorkspaces(): Promise<Workspace[]> {
    return records(this.db, "SELECT record FROM workspaces ORDER BY created_ms, id");
  }

  addWorkspace(workspace: Workspace, keys: KeyRecord[], report: Report): Promise<void> {
    return this.db.transaction(async (transaction) => {
      await storeWorkspace(transaction, workspace, keys);
      await this.events.insert(transaction, [report]);
    });
  }

  addKey(key: KeyRecord, maxKeys: number, report: Report): Promise<boolean> {
    return this.db.inOrder(key.workspaceId, async (transaction) => {
      await lock(transaction, `keys/${key.workspaceId}`);
      const query = "SELECT count(*) FROM keys WHERE workspace_id = $1";
      if ((await transaction.get<{ count: number }>(query, key.workspaceId))!.count >= maxKeys) return false;
      await storeKey(transaction, key);
      await this.events.insert(transaction, [report]);
      return true;
    });
  }

  async findKey(hash: string): Promise<KeyRecord | undefined> {
    return (await records<KeyRecord>(this.db, "SELECT record FROM keys WHERE hash = $1", hash))[0];
  }

  async findMissing(hashes: string[]): Promise<string[]> {
    return records(
      this.db,
      "SELECT wanted record FROM unnest($1::text[]) wanted WHERE NOT EXISTS (SELECT FROM keys WHERE hash = wanted)",
      hashes,
    );
  }

  listKeys(workspaceId: string): Promise<KeyRecord[]> {
    return records(this.db, "SELECT record FROM keys WHERE workspace_id = $1 ORDER BY serial", workspaceId);
  }

  listExpiredKeys(nowMs: number, limit: number): Promise<KeyRecord[]> {
    return records(
      this.db,
      "SELECT record FROM keys WHERE expires_ms <= $1 ORDER BY expires_ms LIMIT $2",
      nowMs,
      limit,
    );
  }

  removeKey(
    workspaceId: string,
    keyId: string,
    report: (key: KeyRecord) => Report,
  ): Promise<KeyRecord | undefined> {
    return this.db.inOrder(workspaceId, async (transaction) => {
      const query = "DELETE FROM keys WHERE workspace_id = $1 AND id = $2 RETURNING record";
      const [key] = await records<KeyRecord>(transaction, query, workspaceId, keyId);
      if (key) await this.events.insert(transaction, [report(key)]);
      return key;
    });
  }
}

export async function storeWorkspace(
  db: Queries,
  { id, name, createdAtMs }: Workspace,
  keys: KeyRecord[],
): Promise<void> {
  await db.all("INSERT INTO workspaces VALUES ($1, $2, $3)", id, createdAtMs, { id, name, createdAtMs });
  for (const key of keys) await storeKey(db, key);
}

async function storeKey(db: Queries, key: KeyRecord): Promise<void> {
  await db.all(
    "INSERT INTO keys (hash, workspace_id, id, expires_ms, record) VALUES ($1, $2, $3, $4, $5)",
    ...[key.hash, key.workspaceId, key.id, key.expiresAtMs, key],
  );
}
