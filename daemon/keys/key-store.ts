import type { Report } from "../../proto/wire/events.js";
import type { Pass } from "../access/passes.js";
import type { DocumentScope } from "../access/scopes.js";
import type { NetworkPolicy } from "../network/policy.js";

export interface Workspace {
  id: string;
  /** For the operator. */
  name: string;
  createdAtMs: number;
}

/** What a key may do. */
export interface KeyGrant {
  workspaceId: string;
  name: string;
  scope: "admin" | "workspace" | "documents";
  /** These two are for a documents key. */
  scopes?: DocumentScope[];
  isTest?: boolean;
  /** The only namespace that the key may use. */
  namespace?: string;
  /** Absent for "public". */
  network?: Exclude<NetworkPolicy, "public">;
  readOnly?: boolean;
  expiresAtMs?: number;
}

/** A key as it is stored, without its secret. */
export interface KeyRecord extends KeyGrant {
  id: string;
  hash: string;
  prefix: string;
  createdAtMs: number;
  /** Never stored: the caller holds only this part of the key. */
  pass?: Pass;
}

/**
 * Workspaces and their keys. A change is durable, and seen by every later read, when it resolves. Its `report` goes
 * into the event log in the same transaction.
 */
export interface KeyStore {
  listWorkspaces(): Promise<Workspace[]>;
  addWorkspace(workspace: Workspace, keys: KeyRecord[], report: Report): Promise<void>;
  /** False, and no change, when the workspace already has `maxKeys`. */
  addKey(key: KeyRecord, maxKeys: number, report: Report): Promise<boolean>;
  /** It may have expired. */
  findKey(hash: string): Promise<KeyRecord | undefined>;
  /** Oldest first. */
  listKeys(workspaceId: string): Promise<KeyRecord[]>;
  /** Up to `limit`, of any workspace. */
  listExpiredKeys(nowMs: number, limit: number): Promise<KeyRecord[]>;
  /** Returns the key, unless the workspace has no such one. */
  removeKey(
    workspaceId: string,
    keyId: string,
    report: (key: KeyRecord) => Report,
  ): Promise<KeyRecord | undefined>;
}
