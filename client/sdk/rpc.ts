// `troved/rpc`: the generated messages and services of the RPC port, and a client for each.
import { createClient, type Client, type Interceptor } from "@connectrpc/connect";
import { createConnectTransport } from "@connectrpc/connect-node";
import { ConnectionService, NodeService } from "../../proto/gen/troved/v1/connections_pb.js";
import { DocumentAccessService } from "../../proto/gen/troved/v1/document_access_pb.js";
import { DocumentAnalyticsService } from "../../proto/gen/troved/v1/document_analytics_pb.js";
import { DocumentJobService } from "../../proto/gen/troved/v1/document_jobs_pb.js";
import { SearchService } from "../../proto/gen/troved/v1/document_search_pb.js";
import { DocumentSettingsService } from "../../proto/gen/troved/v1/document_settings_pb.js";
import { DocumentService } from "../../proto/gen/troved/v1/documents_pb.js";
import { EventService } from "../../proto/gen/troved/v1/events_pb.js";
import { ExecService } from "../../proto/gen/troved/v1/exec_pb.js";
import { FileService } from "../../proto/gen/troved/v1/files_pb.js";
import { HistoryService } from "../../proto/gen/troved/v1/history_pb.js";
import { KeyService } from "../../proto/gen/troved/v1/keys_pb.js";
import { LoginService } from "../../proto/gen/troved/v1/login_pb.js";
import { NamespaceService } from "../../proto/gen/troved/v1/namespaces_pb.js";
import { ContextService } from "../../proto/gen/troved/v1/contexts_pb.js";
import { SandboxFileService } from "../../proto/gen/troved/v1/sandbox_files_pb.js";
import { SandboxService } from "../../proto/gen/troved/v1/sandboxes_pb.js";
import { SnapshotService } from "../../proto/gen/troved/v1/snapshots_pb.js";
import { WebhookService } from "../../proto/gen/troved/v1/webhooks_pb.js";
import { cleanBaseUrl, cleanKey } from "./connection.js";

export * from "../../proto/gen/troved/v1/connections_pb.js";
export * from "../../proto/gen/troved/v1/document_access_pb.js";
export * from "../../proto/gen/troved/v1/document_analytics_pb.js";
export * from "../../proto/gen/troved/v1/document_jobs_pb.js";
export * from "../../proto/gen/troved/v1/document_search_pb.js";
export * from "../../proto/gen/troved/v1/document_settings_pb.js";
export * from "../../proto/gen/troved/v1/documents_pb.js";
export * from "../../proto/gen/troved/v1/events_pb.js";
export * from "../../proto/gen/troved/v1/exec_pb.js";
export * from "../../proto/gen/troved/v1/files_pb.js";
export * from "../../proto/gen/troved/v1/history_pb.js";
export * from "../../proto/gen/troved/v1/keys_pb.js";
export * from "../../proto/gen/troved/v1/login_pb.js";
export * from "../../proto/gen/troved/v1/namespaces_pb.js";
export * from "../../proto/gen/troved/v1/contexts_pb.js";
export * from "../../proto/gen/troved/v1/sandbox_files_pb.js";
export * from "../../proto/gen/troved/v1/sandboxes_pb.js";
export * from "../../proto/gen/troved/v1/snapshots_pb.js";
export * from "../../proto/gen/troved/v1/webhooks_pb.js";

const SERVICES = {
  events: EventService,
  exec: ExecService,
  files: FileService,
  history: HistoryService,
  keys: KeyService,
  login: LoginService,
  namespaces: NamespaceService,
  sandboxes: SandboxService,
  contexts: ContextService,
  sandboxFiles: SandboxFileService,
  snapshots: SnapshotService,
  webhooks: WebhookService,
  documents: DocumentService,
  documentJobs: DocumentJobService,
  search: SearchService,
  documentSettings: DocumentSettingsService,
  documentAnalytics: DocumentAnalyticsService,
  documentAccess: DocumentAccessService,
  connections: ConnectionService,
  nodes: NodeService,
};

export type RpcClients = { [Name in keyof typeof SERVICES]: Client<(typeof SERVICES)[Name]> };

export interface RpcOptions {
  apiKey: string;
  /** For requests that name none. */
  namespace?: string;
  /** The RPC port: `http://127.0.0.1:7421` by default. */
  baseUrl?: string;
}

export function createRpcClients({
  apiKey,
  namespace,
  baseUrl = "http://127.0.0.1:7421",
}: RpcOptions): RpcClients {
  const authorization = `Bearer ${cleanKey(apiKey)}`;
  const identify: Interceptor = (next) => (request) => {
    request.header.set("authorization", authorization);
    if (namespace && !request.header.has("x-namespace")) request.header.set("x-namespace", namespace);
    return next(request);
  };
  const transport = createConnectTransport({
    baseUrl: cleanBaseUrl(baseUrl),
    httpVersion: "1.1",
    interceptors: [identify],
  });
  const clients = Object.entries(SERVICES).map(([name, service]) => [name, createClient(service, transport)]);
  return Object.fromEntries(clients) as RpcClients;
}
