import { isIP, type Socket } from "node:net";
import { connect } from "node:tls";
import { createClient, type Client, type Transport } from "@connectrpc/connect";
import { Health } from "../proto/gen/grpc/health/v1/health_pb.js";
import { SearchService } from "../proto/gen/troved/v1/document_search_pb.js";
import { DocumentService } from "../proto/gen/troved/v1/documents_pb.js";
import { EventService } from "../proto/gen/troved/v1/events_pb.js";
import { ExecService } from "../proto/gen/troved/v1/exec_pb.js";
import { FileService } from "../proto/gen/troved/v1/files_pb.js";
import { HistoryService } from "../proto/gen/troved/v1/history_pb.js";
import { KeyService } from "../proto/gen/troved/v1/keys_pb.js";
import { LoginService } from "../proto/gen/troved/v1/login_pb.js";
import { NamespaceService } from "../proto/gen/troved/v1/namespaces_pb.js";
import { ContextService } from "../proto/gen/troved/v1/contexts_pb.js";
import { SandboxFileService } from "../proto/gen/troved/v1/sandbox_files_pb.js";
import { SandboxService } from "../proto/gen/troved/v1/sandboxes_pb.js";
import { SnapshotService } from "../proto/gen/troved/v1/snapshots_pb.js";
import { WebhookService } from "../proto/gen/troved/v1/webhooks_pb.js";
import type { RoleSettings } from "../proto/wire/role.js";
import { connectTo } from "../proto/wire/transport.js";

export interface Daemon {
  transport: Transport;
  documents: Client<typeof DocumentService>;
  search: Client<typeof SearchService>;
  events: Client<typeof EventService>;
  login: Client<typeof LoginService>;
  webhooks: Client<typeof WebhookService>;
  exec: Client<typeof ExecService>;
  files: Client<typeof FileService>;
  history: Client<typeof HistoryService>;
  namespaces: Client<typeof NamespaceService>;
  keys: Client<typeof KeyService>;
  sandboxes: Client<typeof SandboxService>;
  contexts: Client<typeof ContextService>;
  sandboxFiles: Client<typeof SandboxFileService>;
  snapshots: Client<typeof SnapshotService>;
  health: Client<typeof Health>;
}

export function connectToDaemon({ isTls, ...address }: RoleSettings["gateway"]["daemon"]): Daemon {
  const host = "host" in address ? address.host : "";
  const secured = (): Socket =>
    connect({ ...address, servername: isIP(host) ? undefined : host }).setNoDelay(true);
  const transport = connectTo("daemon", isTls ? secured : address);
  return {
    transport,
    documents: createClient(DocumentService, transport),
    search: createClient(SearchService, transport),
    events: createClient(EventService, transport),
    login: createClient(LoginService, transport),
    webhooks: createClient(WebhookService, transport),
    exec: createClient(ExecService, transport),
    files: createClient(FileService, transport),
    history: createClient(HistoryService, transport),
    namespaces: createClient(NamespaceService, transport),
    keys: createClient(KeyService, transport),
    sandboxes: createClient(SandboxService, transport),
    contexts: createClient(ContextService, transport),
    sandboxFiles: createClient(SandboxFileService, transport),
    snapshots: createClient(SnapshotService, transport),
    health: createClient(Health, transport),
  };
}
