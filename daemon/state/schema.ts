import { inByteOrder } from "./migrations.js";

/** The daemon's tables in PostgreSQL. A released step never changes: add another. */
export const MIGRATIONS = [
  `
CREATE TABLE settings (name text PRIMARY KEY, record json NOT NULL);

CREATE TABLE workspaces (id text PRIMARY KEY, created_ms bigint NOT NULL, record json NOT NULL);
CREATE TABLE keys (
  hash text PRIMARY KEY, workspace_id text NOT NULL REFERENCES workspaces, id text NOT NULL,
  serial bigint GENERATED ALWAYS AS IDENTITY, expires_ms bigint, record json NOT NULL, UNIQUE (workspace_id, id));
CREATE INDEX keys_by_expiry ON keys (expires_ms) WHERE expires_ms IS NOT NULL;
CREATE TABLE logins (
  hash text PRIMARY KEY, user_code text NOT NULL UNIQUE, expires_ms bigint NOT NULL, decision json);

-- An event of no namespace has the empty one.
CREATE TABLE events (
  workspace_id text, time_us bigint, namespace text NOT NULL, type text NOT NULL, record json NOT NULL,
  PRIMARY KEY (workspace_id, time_us));
CREATE INDEX events_by_type ON events (workspace_id, type, time_us);
CREATE INDEX events_by_namespace ON events (workspace_id, namespace, type, time_us);
CREATE TABLE event_heads (
  workspace_id text PRIMARY KEY, last_us bigint NOT NULL,
  dropped_us bigint NOT NULL DEFAULT 0, expired_us bigint NOT NULL DEFAULT 0) WITH (fillfactor = 50);
CREATE TABLE event_tallies (
  workspace_id text, namespace text, count bigint NOT NULL, last_us bigint NOT NULL,
  dropped_us bigint NOT NULL DEFAULT 0, PRIMARY KEY (workspace_id, namespace)) WITH (fillfactor = 70);
CREATE TABLE event_sources (name text PRIMARY KEY, position_us bigint NOT NULL);

-- The scope is a namespace, * for all, or null for a sandbox's own webhook, which is in no list.
CREATE TABLE webhooks (
  id text PRIMARY KEY, workspace_id text NOT NULL, scope text, is_orphan boolean NOT NULL DEFAULT false,
  record json NOT NULL);
CREATE INDEX webhooks_by_scope ON webhooks (workspace_id, scope);
CREATE INDEX orphaned_webhooks ON webhooks (id) WHERE is_orphan;
-- Only its host sends a queue's deliveries.
CREATE TABLE queues (
  webhook_id text PRIMARY KEY, host_id text NOT NULL, is_waiting boolean NOT NULL, record json NOT NULL
) WITH (fillfactor = 50);
CREATE INDEX waiting_queues ON queues (host_id) WHERE is_waiting;
CREATE TABLE deliveries (
  webhook_id text, sequence bigint, state text NOT NULL, due_ms bigint, record json NOT NULL,
  PRIMARY KEY (webhook_id, sequence));
CREATE INDEX deliveries_by_state ON deliveries (webhook_id, state, sequence);
CREATE INDEX due_deliveries ON deliveries (webhook_id, due_ms, sequence) WHERE due_ms IS NOT NULL;

CREATE TABLE runs (job text PRIMARY KEY, due_ms bigint NOT NULL);
CREATE TABLE sandboxes (
  id text PRIMARY KEY, workspace_id text NOT NULL, namespace text NOT NULL, record json NOT NULL);
CREATE INDEX sandboxes_by_namespace ON sandboxes (workspace_id, namespace);

-- See cluster/membership.ts.
CREATE TABLE hosts (
  id text PRIMARY KEY, name text NOT NULL, machine text NOT NULL, address text NOT NULL, port int NOT NULL,
  term bigint NOT NULL, is_alive boolean NOT NULL, expires_at timestamptz NOT NULL,
  is_draining boolean NOT NULL DEFAULT false, free_bytes bigint NOT NULL, places bigint NOT NULL DEFAULT 0,
  loss_window_ms bigint NOT NULL) WITH (fillfactor = 10);
-- See cluster/placements.ts and cluster/ledger.ts.
CREATE SEQUENCE fences;
CREATE TABLE placements (
  workspace_id text, name text, host_id text NOT NULL REFERENCES hosts,
  fence bigint NOT NULL DEFAULT nextval('fences'), placed_at timestamptz NOT NULL DEFAULT now(),
  is_pinned boolean NOT NULL DEFAULT false, stamp bigint NOT NULL DEFAULT 0, reported_us bigint NOT NULL DEFAULT 0,
  chain text NOT NULL DEFAULT '', sequence bigint NOT NULL DEFAULT 0, base_sequence bigint NOT NULL DEFAULT 0, summary json,
  PRIMARY KEY (workspace_id, name)) WITH (fillfactor = 70);
CREATE INDEX placements_by_host ON placements (host_id);
CREATE TABLE segments (
  workspace_id text, name text, sequence bigint, part int, object text NOT NULL, bytes bigint NOT NULL,
  sha256 text NOT NULL, PRIMARY KEY (workspace_id, name, sequence, part),
  FOREIGN KEY (workspace_id, name) REFERENCES placements);
CREATE INDEX segments_by_object ON segments (object);
`,
].map(inByteOrder);
