import type { Database, RootDatabase } from "lmdb";
import type { Report } from "../../proto/wire/events.js";
import type { LmdbEventStore } from "../events/lmdb-event-store.js";
import { commit, under } from "../state/database.js";
import type { KeyRecord, KeyStore, Workspace } from "./key-store.js";

interface WorkspaceRow extends Workspace {
  activeKeys: number;
  /** How many keys were ever added, which orders them whatever the clock does. */
  addedKeys: number;
}

/**
 * workspaces      workspace id            -> WorkspaceRow
 * keys            hash of the secret      -> KeyRecord
 * workspace-keys  [workspace id, key id]  -> hash and order
 * key-expiries    [time, hash]            -> nothing
 */
export class LmdbKeyStore implements KeyStore {
  private readonly workspaces: Database<WorkspaceRow, string>;
  private readonly keys: Database<KeyRecord, string>;
  private readonly workspaceKeys: Database<{ hash: string; order: number }, [string, string]>;
  private readonly expiries: Database<null, [number, string]>;

  constructor(
    private readonly database: RootDatabase,
    private readonly events: LmdbEventStore,
  ) {
    this.workspaces = database.openDB({ name: "workspaces" });
    this.keys = database.openDB({ name: "keys" });
    this.workspaceKeys = database.openDB({ name: "workspace-keys" });
    this.expiries = database.openDB({ name: "key-expiries" });
  }

  listWorkspaces(): Promise<Workspace[]> {
    const all = Array.from(this.workspaces.getRange(), ({ value }) => value);
    return Promise.resolve(all.sort((a, b) => a.createdAtMs - b.createdAtMs));
  }

  addWorkspace(workspace: Workspace, keys: KeyRecord[], report: Report): Promise<void> {
    return commit(this.database, () => {
      this.workspaces.putSync(workspace.id, { ...workspace, activeKeys: 0, addedKeys: 0 });
      for (const key of keys) this.insert(key);
      this.events.insert(report);
    });
  }

  addKey(key: KeyRecord, maxKeys: number, report: Report): Promise<boolean> {
    return commit(this.database, () => {
      if (this.workspace(key.workspaceId).activeKeys >= maxKeys) return false;
      this.insert(key);
      this.events.insert(report);
      return true;
    });
  }

  findKey(hash: string): Promise<KeyRecord | undefined> {
    return Promise.resolve(this.keys.get(hash));
  }

  listKeys(workspaceId: string): Promise<KeyRecord[]> {
    const rows = [...this.workspaceKeys.getRange(under(workspaceId))];
    rows.sort((a, b) => a.value.order - b.value.order);
    return Promise.resolve(rows.flatMap(({ value }) => this.keys.get(value.hash) ?? []));
  }

  listExpiredKeys(nowMs: number, limit: number): Promise<KeyRecord[]> {
    const due = this.expiries.getKeys({ end: [nowMs + 1], limit });
    return Promise.resolve(Array.from(due, ([, hash]) => this.keys.get(hash)!));
  }

  removeKey(
    workspaceId: string,
    keyId: string,
    report: (key: KeyRecord) => Report,
  ): Promise<KeyRecord | undefined> {
    return commit(this.database, () => {
      const row = this.workspaceKeys.get([workspaceId, keyId]);
      if (!row) return undefined;
      const [workspace, key] = [this.workspace(workspaceId), this.keys.get(row.hash)!];
      this.workspaces.putSync(workspaceId, { ...workspace, activeKeys: workspace.activeKeys - 1 });
      this.workspaceKeys.removeSync([workspaceId, keyId]);
      this.keys.removeSync(key.hash);
      if (key.expiresAtMs !== undefined) this.expiries.removeSync([key.expiresAtMs, key.hash]);
      this.events.insert(report(key));
      return key;
    });
  }

  private insert(key: KeyRecord): void {
    const workspace = this.workspace(key.workspaceId);
    const counts = { activeKeys: workspace.activeKeys + 1, addedKeys: workspace.addedKeys + 1 };
    this.workspaces.putSync(workspace.id, { ...workspace, ...counts });
    this.workspaceKeys.putSync([workspace.id, key.id], { hash: key.hash, order: workspace.addedKeys });
    this.keys.putSync(key.hash, key);
    if (key.expiresAtMs !== undefined) this.expiries.putSync([key.expiresAtMs, key.hash], null);
  }

  private workspace(id: string): WorkspaceRow {
    const workspace = this.workspaces.get(id);
    if (!workspace) throw new Error(`workspace ${id} is missing from the store`);
    return workspace;
  }
}
