// Answers keep the REST API's field names, as those of Trove's Node client do. Options are in camel case.

export interface CallOptions {
  /** Aborting rejects with the signal's reason, and ends a running command. */
  signal?: AbortSignal;
}

export interface PageOptions extends CallOptions {
  limit?: number;
  /** The previous page's `next_cursor`. */
  cursor?: string | null;
}

export interface ExecOptions extends CallOptions {
  stdin?: string;
  env?: Record<string, string>;
  cwd?: string;
  /** 30,000 by default. */
  timeoutMs?: number;
  /** Runs on a private fork, reports the changes, and discards them. */
  dryRun?: boolean;
}

export interface Change {
  path: string;
  change: "created" | "modified" | "deleted";
  is_dir?: boolean;
}

export interface ExecOutcome {
  exit_code: number;
  duration_ms: number;
  killed_by: "memory" | "processes" | null;
  changes: Change[];
  changes_truncated: boolean;
  /** The state before the command, if it changed anything. */
  checkpoint_id: string | null;
}

export interface ExecResult extends ExecOutcome {
  stdout: string;
  stderr: string;
  stdout_truncated: boolean;
  stderr_truncated: boolean;
  /** The exact bytes, only when they are not UTF-8. */
  stdout_base64?: string;
  stderr_base64?: string;
}

export type ExecEvent =
  | { type: "stdout" | "stderr"; data: string; data_base64?: string }
  | ({ type: "result"; timed_out: boolean } & ExecOutcome);

export interface ReadOptions extends CallOptions {
  /** Reads the files as they were at this checkpoint. */
  checkpoint?: string;
}

export type UploadData = string | Uint8Array | ArrayBuffer | Blob | AsyncIterable<Uint8Array>;

export interface FileResult {
  path: string;
  size_bytes: number;
}

export interface FileInfo {
  name: string;
  path: string;
  is_dir: boolean;
  size_bytes: number | null;
  modified_at: string;
}

export type ListResult = FileInfo[] & { truncated: boolean; next_cursor: string | null };

export interface FileContent extends FileResult {
  modified_at: string;
  encoding: "utf-8" | "binary";
  content: string | null;
  truncated: boolean;
}

export interface BytesContent {
  content: Uint8Array;
  /** Of the whole file. */
  size_bytes: number;
  truncated: boolean;
}

export interface Download extends AsyncIterable<Uint8Array> {
  size_bytes: number;
}

export interface Snapshot {
  snapshot_id: string;
  namespace: string;
  label: string | null;
  size_bytes: number;
  created_at: string;
}

export interface Checkpoint {
  checkpoint_id: string;
  created_at: string;
  label: string | null;
  automatic: boolean;
  /** The start of the command that followed. */
  command: string | null;
  /** What was restored or forked over this state. */
  replaced_by: string | null;
}

export interface Undone {
  /** The checkpoint that is now the live state. */
  restored: Checkpoint;
  /** Restore this one to undo the undo. */
  checkpoint_id: string;
}

export interface NamespaceInfo {
  name: string;
  created_at: string;
  file_count: number;
  size_bytes: number;
  inode_count: number;
}

/** A long-lived sandbox. */
export interface SandboxInfo {
  id: string;
  namespace: string;
  /** The namespace is deleted with it. */
  owns_namespace: boolean;
  template_id: string;
  status: "starting" | "running" | "paused" | "terminating";
  /** Why its processes ended, until it is resumed. */
  ended_by?: string;
  running_contexts: number;
  expires_at?: string;
  hard_expires_at?: string;
  created_at: string;
}

export type Page<Name extends string, Item> = Record<Name, Item[]> & { next_cursor: string | null };

export interface Identity {
  workspace_id: string;
  key_id: string;
  key_name: string;
  scope: "workspace" | "admin" | "documents";
  namespace: string | null;
  read_only: boolean;
  expires_at: string | null;
  capabilities: string[];
}

/** The ways in which a new key can be made weaker. */
export interface KeyOptions extends CallOptions {
  namespace?: string | null;
  readOnly?: boolean;
  network?: "public" | "none" | string[];
  expiresAt?: string | Date;
}

export interface KeyMetadata {
  key_id: string;
  name: string;
  prefix: string;
  scope: "workspace" | "admin" | "documents";
  namespace: string | null;
  network: "public" | "none" | string[];
  read_only: boolean;
  created_at: string;
  expires_at: string | null;
}

export interface KeyCreated extends KeyMetadata {
  /** Shown this once. */
  api_key: string;
}

export interface WebhookOptions extends CallOptions {
  /** All, by default. */
  events?: string[];
  namespace?: string | null;
  description?: string | null;
}

export interface WebhookMetadata {
  webhook_id: string;
  url: string;
  events: string[];
  namespace: string | null;
  description: string | null;
  enabled: boolean;
  created_at: string;
  last_delivery_at: string | null;
  last_delivery_ok: boolean | null;
  last_delivery_status: number | null;
  last_delivery_error: string | null;
  pending_deliveries: number;
  warning: string | null;
}

export interface WebhookCreated extends WebhookMetadata {
  /** Shown this once. */
  signing_secret: string;
}

export interface WebhookTestResult {
  ok: boolean;
  event_id: string;
  status: number | null;
  error: string | null;
  duration_ms: number | null;
}

export interface Delivery extends WebhookTestResult {
  delivery_id: string;
  event_type: string;
  namespace: string | null;
  state: "pending" | "delivered" | "failed";
  created_at: string;
  attempts: number;
  last_attempt_at: string | null;
  next_attempt_at: string | null;
}

export interface WebhookEvent<Data = Record<string, unknown>> {
  id: string;
  type: string;
  api_version: string;
  workspace_id: string;
  namespace: string | null;
  created_at: string;
  actor: { key_id: string; key_name: string } | null;
  data: Data;
}

export interface EventFilter {
  namespace?: string | null;
  types?: string[];
  /** Only events after this time. */
  since?: string | Date;
}

export interface FollowOptions extends EventFilter, CallOptions {
  /** The id of the last event that was handled. */
  after?: string;
  /** Events may have left the log, at the end of their retention, before they were read. */
  onGap?: () => void;
  /** Called at each connection, and with the cause when one is lost or cannot be made. */
  onConnection?: (lost?: Error) => void;
  /** The longest wait between tries to reconnect. 2,000 by default. */
  reconnectMs?: number;
}
