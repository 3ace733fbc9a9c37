/** Each takes the database from the format of its index to the next. Times are in milliseconds. */
export const MIGRATIONS = [
  `
  CREATE TABLE documents (
    id TEXT PRIMARY KEY, workspace_id TEXT NOT NULL, space TEXT NOT NULL, filename TEXT, content_type TEXT, size_bytes BIGINT,
    path TEXT, status TEXT, metadata TEXT, options TEXT, variants TEXT, facts TEXT, stored_bytes BIGINT, version TEXT, sha256 TEXT,
    node_id TEXT, etag TEXT, job_id TEXT, indexed_sha256 TEXT, doubts INT, is_deleted INT, gone_at BIGINT, created_at BIGINT, updated_at BIGINT);
  CREATE INDEX documents_in_space ON documents (workspace_id, space, gone_at, id);
  CREATE INDEX documents_by_path ON documents (workspace_id, space, path);
  CREATE INDEX documents_in_doubt ON documents (workspace_id, space) WHERE doubts > 0;
  CREATE INDEX documents_of_node ON documents (node_id) WHERE node_id IS NOT NULL;

  CREATE TABLE jobs (
    id TEXT PRIMARY KEY, workspace_id TEXT NOT NULL, space TEXT NOT NULL, file_id TEXT, filename TEXT, batch_id TEXT, status TEXT,
    provider TEXT, options TEXT, config TEXT, actor TEXT, error TEXT, error_code TEXT, retries INT, interruptions INT, current_step TEXT,
    variants_completed TEXT, turn BIGINT, due_at BIGINT, created_at BIGINT, started_at BIGINT, completed_at BIGINT, processing_duration_ms BIGINT);
  CREATE INDEX jobs_in_workspace ON jobs (workspace_id, id);
  CREATE INDEX jobs_in_space ON jobs (workspace_id, space, id);
  CREATE INDEX jobs_of_file ON jobs (file_id, id);
  CREATE INDEX jobs_of_batch ON jobs (batch_id, status) WHERE batch_id IS NOT NULL;
  CREATE INDEX jobs_in_line ON jobs (turn, id) WHERE due_at IS NOT NULL;
  CREATE INDEX jobs_in_line_of_space ON jobs (workspace_id, space, turn) WHERE due_at IS NOT NULL;
  CREATE INDEX running_jobs ON jobs (workspace_id) WHERE status = 'processing';

  CREATE TABLE batches (id TEXT PRIMARY KEY, workspace_id TEXT NOT NULL, space TEXT, members TEXT, is_announced INT, created_at BIGINT);

  CREATE TABLE spaces (workspace_id TEXT, space TEXT, documents INT, is_indexed INT, PRIMARY KEY (workspace_id, space));
  -- One for each workspace.
  CREATE TABLE organizations (id TEXT PRIMARY KEY, position_us BIGINT, settings TEXT, rules TEXT);
  CREATE TABLE providers (workspace_id TEXT, provider TEXT, sealed_key TEXT, base_url TEXT, model TEXT, updated_at BIGINT, PRIMARY KEY (workspace_id, provider));

  CREATE TABLE connections (
    id TEXT PRIMARY KEY, workspace_id TEXT NOT NULL, space TEXT NOT NULL, provider TEXT, name TEXT, bucket TEXT, region TEXT, prefix TEXT,
    endpoint TEXT, sealed_credentials TEXT, status TEXT, last_sync_at BIGINT, created_at BIGINT, updated_at BIGINT);
  CREATE INDEX connections_in_space ON connections (workspace_id, space);
  CREATE TABLE syncs (
    id TEXT PRIMARY KEY, connection_id TEXT REFERENCES connections ON DELETE CASCADE, status TEXT, actor TEXT, synced BIGINT, total BIGINT,
    files_added BIGINT, files_updated BIGINT, files_deleted BIGINT, error TEXT, started_at BIGINT, completed_at BIGINT);
  CREATE INDEX syncs_of_connection ON syncs (connection_id, id);
  CREATE INDEX running_syncs ON syncs (connection_id) WHERE status = 'syncing';
  CREATE TABLE nodes (
    id TEXT PRIMARY KEY, workspace_id TEXT NOT NULL, space TEXT NOT NULL, connection_id TEXT REFERENCES connections ON DELETE CASCADE,
    parent_id TEXT, type TEXT, name TEXT, path TEXT, size_bytes BIGINT, content_type TEXT, etag TEXT, status TEXT, seen_at BIGINT,
    created_at BIGINT, updated_at BIGINT, UNIQUE (connection_id, path));
  CREATE INDEX nodes_in_workspace ON nodes (workspace_id, id);
  CREATE INDEX nodes_of_connection ON nodes (connection_id, id);
  CREATE INDEX nodes_of_parent ON nodes (parent_id, id);

  CREATE TABLE days (
    workspace_id TEXT, space TEXT, date TEXT, uploads BIGINT, completed BIGINT, failed BIGINT, pages BIGINT, delta_bytes BIGINT,
    PRIMARY KEY (workspace_id, space, date));
  CREATE TABLE logs (
    id TEXT PRIMARY KEY, workspace_id TEXT, method TEXT, path TEXT, rpc TEXT, status INT, auth_type TEXT, key_id TEXT, key_name TEXT,
    duration_ms INT, created_at BIGINT);
  CREATE INDEX logs_in_workspace ON logs (workspace_id, id);
  CREATE TABLE key_uses (workspace_id TEXT, key_id TEXT, used_at BIGINT, PRIMARY KEY (workspace_id, key_id));

  -- Events on their way to the log. A workspace's last row stays without its report, so that times rise even if the clock steps back.
  CREATE TABLE outbox (workspace_id TEXT, time_us BIGINT, report TEXT, PRIMARY KEY (workspace_id, time_us));
  CREATE INDEX waiting_reports ON outbox (workspace_id, time_us) WHERE report IS NOT NULL;
  `,
];

/** The columns that hold JSON, in whichever table. */
const JSON_COLUMNS = new Set([
  ...["metadata", "options", "variants", "facts", "config", "actor", "variants_completed"],
  ...["members", "settings", "rules"],
]);

export function storable(value: unknown): string | number | null {
  if (value === undefined || value === null) return null;
  if (typeof value === "object") return JSON.stringify(value);
  return typeof value === "string" ? value : Number(value);
}

export function parsed(row: object): object {
  const read = (name: string, value: unknown): unknown =>
    JSON_COLUMNS.has(name) && typeof value === "string" ? JSON.parse(value) : value;
  return Object.fromEntries(Object.entries(row).map(([name, value]) => [name, read(name, value)]));
}
