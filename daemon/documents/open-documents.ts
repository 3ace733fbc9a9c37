import { rmSync } from "node:fs";
import { createClient, type Client, type Interceptor, type ServiceImpl } from "@connectrpc/connect";
import { AuditService, HostService, OwnerService } from "../../proto/gen/troved/documents/v1/documents_pb.js";
import { FileService } from "../../proto/gen/troved/storage/v1/files_pb.js";
import type { Report } from "../../proto/wire/events.js";
import type { Logger } from "../../proto/wire/log.js";
import type { RoleSettings } from "../../proto/wire/role.js";
import { serveRpc, type Router, type RpcServer } from "../../proto/wire/server.js";
import { connectTo } from "../../proto/wire/transport.js";
import type { EventStore } from "../events/event-store.js";
import type { CatchUp } from "../events/relay.js";
import type { SessionKeeper } from "../exec/session-keeper.js";
import { documentAccessService, type AccessParts } from "./access-service.js";
import { Audit } from "./audit.js";
import { readChanges } from "./changes.js";
import { OwnedDocuments } from "./document-host.js";
import { forwardedServices, type ForwardedHandlers } from "./forwarder.js";
import { documentSourceOf, HOST_SOCKET, SERVER_SOCKET } from "./protocol.js";
import { runParser } from "./run-parser.js";
import { ServerProcess } from "./server-process.js";

interface Parts extends Omit<AccessParts, "audit"> {
  events: EventStore;
  catchUp: CatchUp;
  sessions: SessionKeeper;
  files: Client<typeof FileService>;
  /** In a cluster. It throws while the host has no lease. */
  term: () => { hostId: string; term: bigint };
}

export interface Documents {
  handlers: ForwardedHandlers & { documentAccess: ReturnType<typeof documentAccessService> };
  interceptor: Interceptor;
  owned: OwnedDocuments;
  /** Adds what a document server calls, which in a cluster may be another host's. */
  addServices: (router: Router) => void;
  start(routing: (router: Router) => Router): Promise<void>;
  stop(): Promise<void>;
}

/** What `addServices` adds. */
export const DOCUMENT_SERVER_METHODS = [...HostService.methods, ...FileService.methods];

/** The daemon's share of the work on documents. The rest is a process of its own, which starts when it is needed. */
export function openDocuments(parts: Parts, settings: RoleSettings["daemon"], log: Logger): Documents {
  const { secretKeyFile, webhookAllow, documentConcurrency, documentTimeout, databaseUrl, eventRetention } =
    settings;
  const isClustered = settings.cluster !== undefined;
  const server = new ServerProcess(
    {
      secretKeyFile,
      webhookAllow,
      documentConcurrency,
      documentTimeout,
      databaseUrl,
      eventRetention,
      isClustered,
      logLevel: log.level,
    },
    log,
  );
  const transport = connectTo("document server", { path: SERVER_SOCKET });
  const audit = new Audit(server, createClient(AuditService, transport), log);
  const owned = new OwnedDocuments(server, createClient(OwnerService, transport));
  const addServices = (router: Router): void =>
    void router.service(HostService, hostService(parts, owned)).service(FileService, passedOn(parts.files));
  let host: RpcServer | undefined;
  return {
    handlers: {
      ...forwardedServices(server, transport),
      documentAccess: documentAccessService({ ...parts, audit }),
    },
    interceptor: audit.interceptor,
    owned,
    addServices,
    async start(routing) {
      rmSync(HOST_SOCKET, { force: true });
      host = await serveRpc({
        address: { path: HOST_SOCKET },
        log,
        routes: (router) => addServices(routing(router)),
      });
      if (!isClustered) server.resume();
    },
    async stop() {
      await audit.flush();
      await server.stop();
      await host?.close(0);
    },
  };
}

function hostService(
  { events, catchUp, sessions, files, term }: Parts,
  owned: OwnedDocuments,
): ServiceImpl<typeof HostService> {
  return {
    parse: (request, { signal }) => runParser(sessions.current(), files, request, signal),

    async readChanges({ workspaceId, afterUs, mayLag }) {
      if (!mayLag) await catchUp({ workspaceId });
      return readChanges(events, workspaceId, Number(afterUs));
    },

    async appendReports({ workspaceId, reports }) {
      await events.appendFrom(
        documentSourceOf(workspaceId),
        reports.map((text) => JSON.parse(text) as Report),
      );
      return {};
    },

    getTerm: () => ({
      ...term(),
      fences: Object.fromEntries([...owned.fences].map(([id, fence]) => [id, BigInt(fence)])),
    }),
  };
}

function passedOn(files: Client<typeof FileService>): ServiceImpl<typeof FileService> {
  const calls = Object.entries(
    files as unknown as Record<string, (input: unknown, options: object) => unknown>,
  );
  const handlers = calls.map(([name, call]) => [
    name,
    (input: unknown, { signal }: { signal: AbortSignal }) => call(input, { signal }),
  ]);
  return Object.fromEntries(handlers) as ServiceImpl<typeof FileService>;
}
