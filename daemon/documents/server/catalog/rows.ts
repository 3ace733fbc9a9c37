import { randomBytes } from "node:crypto";
import type { Actor } from "../../../../proto/wire/events.js";
import { nowUs } from "../../../../proto/wire/microseconds.js";
import type { Analysis } from "../../worker/analysis.js";
import type { Config, Options, Provider, VariantType } from "../settings/options.js";

let lastUs = 0;

/** Ids sort as they were made. */
export function newId(kind: string): string {
  lastUs = Math.max(nowUs(), lastUs + 1);
  return `${kind}-${lastUs.toString(16).padStart(14, "0")}${randomBytes(5).toString("hex")}`;
}

export interface Place {
  workspace_id: string;
  space: string;
}

export interface VariantRow {
  id: string;
  type: VariantType;
  provider: string;
  content_type: string;
  size_bytes: number;
  created_at: number;
  /** These three are for one that is a file of the namespace. */
  path?: string;
  version?: string;
  sha256?: string;
}

/** What processing has found. */
export interface Facts extends Analysis {
  /** Offsets in the markdown. */
  pageStarts: number[];
  title?: string;
  confidence?: number;
  warnings: string[];
  providerRaw: object;
  chunks?: { count: number; model?: string; dimensions?: number };
}

export const DOCUMENT_STATUSES = ["uploading", "uploaded", "processing", "completed", "failed"] as const;

export interface DocumentRow extends Place {
  id: string;
  filename: string;
  content_type: string;
  size_bytes: number;
  path: string;
  status: (typeof DOCUMENT_STATUSES)[number];
  metadata: Record<string, string>;
  /** Those of its latest job. Null if it never had one. */
  options: Options | null;
  variants: VariantRow[];
  facts: Facts | null;
  /** What it adds to the figures for storage. */
  stored_bytes: number;
  /** Of the file in the namespace. Null until that has arrived. */
  version: string | null;
  sha256: string | null;
  /** The object that it is a copy of. */
  node_id: string | null;
  etag: string | null;
  job_id: string | null;
  /** Of the chunks that the index has. */
  indexed_sha256: string | null;
  /** Above 0 while its files may differ from this record. */
  doubts: number;
  /** The record of one that is gone stays for a while, since a restore can bring its files back. */
  gone_at: number | null;
  is_deleted: number;
  created_at: number;
  updated_at: number;
}

export const JOB_STATUSES = ["queued", "processing", "completed", "failed", "cancelled"] as const;

export interface JobRow extends Place {
  id: string;
  file_id: string;
  filename: string;
  batch_id: string | null;
  status: (typeof JOB_STATUSES)[number];
  provider: Provider;
  /** As they were asked for, and with the workspace's defaults. */
  options: Options;
  config: Config;
  actor: Actor | null;
  error: string | null;
  error_code: string | null;
  retries: number;
  interruptions: number;
  current_step: string | null;
  variants_completed: VariantType[];
  /** Its place in the line. */
  turn: number;
  /** Set only while it is queued and its file has arrived. */
  due_at: number | null;
  created_at: number;
  started_at: number | null;
  completed_at: number | null;
  processing_duration_ms: number | null;
}

export interface BatchRow {
  id: string;
  workspace_id: string;
  /** Null if its files are in several. */
  space: string | null;
  members: { file_id: string; job_id: string | null }[];
  is_announced: number;
}

export interface ConnectionRow extends Place {
  id: string;
  provider: string;
  name: string;
  bucket: string;
  region: string | null;
  prefix: string;
  endpoint: string | null;
  sealed_credentials: string;
  status: "pending" | "active" | "error";
  last_sync_at: number | null;
  created_at: number;
  updated_at: number;
}

export interface SyncRow {
  id: string;
  connection_id: string;
  status: "syncing" | "completed" | "failed";
  actor: Actor;
  synced: number;
  total: number | null;
  files_added: number;
  files_updated: number;
  files_deleted: number;
  error: string | null;
  started_at: number;
  completed_at: number | null;
}

export interface NodeRow extends Place {
  id: string;
  connection_id: string;
  parent_id: string | null;
  type: "file" | "folder";
  name: string;
  /** A folder's ends in a slash. */
  path: string;
  size_bytes: number;
  content_type: string | null;
  etag: string | null;
  status: "uploading" | "synced";
  /** When it was last known to be in the bucket, or on its way there. */
  seen_at: number;
  created_at: number;
  updated_at: number;
}
