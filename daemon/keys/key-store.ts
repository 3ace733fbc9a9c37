import type { NetworkPolicy } from "../network/policy.js";

export interface Workspace {
  id: string;
  createdAtMs: number;
}

/** A key as it is stored, without its secret. */
export interface KeyRecord {
  id: string;
  workspaceId: string;
  name: string;
  hash: string;
  prefix: string;
  scope: "admin" | "workspace";
  /** The only namespace that the key may use. */
  namespace?: string;
  /** Absent for "public". */
  network?: Exclude<NetworkPolicy, "public">;
  createdAtMs: number;
}

/** Workspaces and their active keys. A change is durable, and seen by every later read, when it resolves. */
export interface KeyStore {
  listWorkspaceIds(): Promise<string[]>;
  addWorkspace(workspace: Workspace, keys: KeyRecord[]): Promise<void>;
  /** False, and no change, when the workspace already has `maxKeys`. */
  addKey(key: KeyRecord, maxKeys: number): Promise<boolean>;
  findKey(hash: string): Promise<KeyRecord | undefined>;
  /** Oldest first. */
  listKeys(workspaceId: string): Promise<KeyRecord[]>;
  /** False when the workspace has no such key. */
  removeKey(workspaceId: string, keyId: string): Promise<boolean>;
}
