/** What the daemon and its document server agree on, beyond their RPCs. */
import type { DescService } from "@bufbuild/protobuf";
import { ConnectionService, NodeService } from "../../proto/gen/troved/v1/connections_pb.js";
import { DocumentAnalyticsService } from "../../proto/gen/troved/v1/document_analytics_pb.js";
import { DocumentJobService } from "../../proto/gen/troved/v1/document_jobs_pb.js";
import { SearchService } from "../../proto/gen/troved/v1/document_search_pb.js";
import { DocumentSettingsService } from "../../proto/gen/troved/v1/document_settings_pb.js";
import { DocumentService } from "../../proto/gen/troved/v1/documents_pb.js";
import type { Actor } from "../../proto/wire/events.js";
import type { RoleSettings } from "../../proto/wire/role.js";
import type { Pass } from "../access/passes.js";

/** Relative to the data directory. */
export const DIRECTORY = "documents";
export const CATALOG_FILE = `${DIRECTORY}/catalog.db`;
export const INDEXES = `${DIRECTORY}/indexes`;
export const SERVER_SOCKET = "run/documents.sock";
export const HOST_SOCKET = "run/documents-host.sock";

/** The public services whose calls the daemon checks and passes on. */
export const FORWARDED = {
  documents: DocumentService,
  jobs: DocumentJobService,
  search: SearchService,
  documentSettings: DocumentSettingsService,
  analytics: DocumentAnalyticsService,
  connections: ConnectionService,
  nodes: NodeService,
} satisfies Record<string, DescService>;

export type ServerSettings = Pick<
  RoleSettings["daemon"],
  | "secretKeyFile"
  | "webhookAllow"
  | "documentConcurrency"
  | "documentTimeout"
  | "databaseUrl"
  | "eventRetention"
> & { logLevel: string; isClustered: boolean };

/** The name under which the event log knows how far it has a workspace's outbox. */
export const documentSourceOf = (workspaceId: string): string => `documents/${workspaceId}`;

/** What a provider's key is sealed to. */
export const providerOwnerOf = (workspaceId: string, provider: string): string =>
  `${workspaceId}/${provider}`;

/** Holds the JSON of a Caller, percent-encoded. */
export const CALLER_HEADER = "troved-caller";

/** One who has the scope for the call. */
export interface Caller {
  workspaceId: string;
  actor: Actor;
  keyHash: string;
  /** The only space that it may use. */
  lock?: string;
  /** From its X-Namespace header. */
  named?: string;
  mayConnect: boolean;
  isTest: boolean;
  expiresAtMs?: number;
  pass?: Pass;
}

export interface CallRecord {
  workspace_id: string;
  method: string;
  path: string;
  rpc: string;
  status: number;
  auth_type: string;
  key_id: string;
  key_name: string;
  duration_ms: number;
  created_at: number;
}
