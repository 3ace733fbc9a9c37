import type { Database, RootDatabase } from "lmdb";
import { commit } from "../state/database.js";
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
 */
export class LmdbKeyStore implements KeyStore {
  private readonly workspaces: Database<WorkspaceRow, string>;
  private readonly keys: Database<KeyRecord, string>;
  private readonly workspaceKeys: Database<{ hash: string; order: number }, [string, string]>;

  constructor(private readonly database: RootDatabase) {
    this.workspaces = database.openDB({ name: "workspaces" });
    this.keys = database.openDB({ name: "keys" });
    this.workspaceKeys = database.openDB({ name: "workspace-keys" });
  }

  listWorkspaceIds(): Promise<string[]> {
    return Promise.resolve([...this.workspaces.getKeys()]);
  }

  addWorkspace(workspace: Workspace, keys: KeyRecord[]): Promise<void> {
    return commit(this.database, () => {
      this.workspaces.putSync(workspace.id, { ...workspace, activeKeys: 0, addedKeys: 0 });
      for (const key of keys) this.insert(key);
    });
  }

  addKey(key: KeyRecord, maxKeys: number): Promise<boolean> {
    return commit(this.database, () => {
      if (this.workspace(key.workspaceId).activeKeys >= maxKeys) return false;
      this.insert(key);
      return true;
    });
  }

  findKey(hash: string): Promise<KeyRecord | undefined> {
    return Promise.resolve(this.keys.get(hash));
  }

  listKeys(workspaceId: string): Promise<KeyRecord[]> {
    const rows = [...this.workspaceKeys.getRange({ start: [workspaceId], end: [workspaceId, "\uffff"] })];
    rows.sort((a, b) => a.value.order - b.value.order);
    return Promise.resolve(rows.flatMap(({ value }) => this.keys.get(value.hash) ?? []));
  }

  removeKey(workspaceId: string, keyId: string): Promise<boolean> {
    return commit(this.database, () => {
      const row = this.workspaceKeys.get([workspaceId, keyId]);
      if (!row) return false;
      const workspace = this.workspace(workspaceId);
      this.workspaces.putSync(workspaceId, { ...workspace, activeKeys: workspace.activeKeys - 1 });
      this.workspaceKeys.removeSync([workspaceId, keyId]);
      this.keys.removeSync(row.hash);
      return true;
    });
  }

  private insert(key: KeyRecord): void {
    const workspace = this.workspace(key.workspaceId);
    const counts = { activeKeys: workspace.activeKeys + 1, addedKeys: workspace.addedKeys + 1 };
    this.workspaces.putSync(workspace.id, { ...workspace, ...counts });
    this.workspaceKeys.putSync([workspace.id, key.id], { hash: key.hash, order: workspace.addedKeys });
    this.keys.putSync(key.hash, key);
  }

  private workspace(id: string): WorkspaceRow {
    const workspace = this.workspaces.get(id);
    if (!workspace) throw new Error(`workspace ${id} is missing from the store`);
    return workspace;
  }
}
