import { rmSync } from "node:fs";
import { createClient, type Client, type Interceptor, type ServiceImpl } from "@connectrpc/connect";
import { AuditService, HostService } from "../../proto/gen/troved/documents/v1/documents_pb.js";
import type { FileService } from "../../proto/gen/troved/storage/v1/files_pb.js";
import type { Report } from "../../proto/wire/events.js";
import type { Logger } from "../../proto/wire/log.js";
import type { RoleSettings } from "../../proto/wire/role.js";
import { serveRpc } from "../../proto/wire/server.js";
import { connectTo } from "../../proto/wire/transport.js";
import type { EventStore } from "../events/event-store.js";
import type { Relay } from "../events/relay.js";
import type { SessionKeeper } from "../exec/session-keeper.js";
import { documentAccessService, type AccessParts } from "./access-service.js";
import { Audit } from "./audit.js";
import { readChanges } from "./changes.js";
import { forwardedServices, type ForwardedHandlers } from "./forwarder.js";
import { HOST_SOCKET, SERVER_SOCKET } from "./protocol.js";
import { runParser } from "./run-parser.js";
import { ServerProcess } from "./server-process.js";

interface Parts extends Omit<AccessParts, "audit"> {
  events: EventStore;
  relay: Relay;
  sessions: SessionKeeper;
  files: Client<typeof FileService>;
}

export interface Documents {
  handlers: ForwardedHandlers & { documentAccess: ReturnType<typeof documentAccessService> };
  interceptor: Interceptor;
  stop(): Promise<void>;
}

/** The daemon's share of the work on documents. The rest is a process of its own, which starts when it is needed. */
export async function openDocuments(
  parts: Parts,
  settings: RoleSettings["daemon"],
  log: Logger,
): Promise<Documents> {
  const { secretKeyFile, webhookAllow, documentConcurrency, documentTimeout } = settings;
  const server = new ServerProcess(
    { secretKeyFile, webhookAllow, documentConcurrency, documentTimeout, logLevel: log.level },
    log,
  );
  const transport = connectTo("document server", { path: SERVER_SOCKET });
  const audit = new Audit(server, createClient(AuditService, transport), log);
  rmSync(HOST_SOCKET, { force: true });
  const host = await serveRpc({
    address: { path: HOST_SOCKET },
    log,
    routes: (router) => router.service(HostService, hostService(parts)),
  });
  server.resume();
  return {
    handlers: {
      ...forwardedServices(server, transport),
      documentAccess: documentAccessService({ ...parts, audit }),
    },
    interceptor: audit.interceptor,
    async stop() {
      await audit.flush();
      await server.stop();
      await host.close(0);
    },
  };
}

function hostService({ events, relay, sessions, files }: Parts): ServiceImpl<typeof HostService> {
  return {
    parse: (request, { signal }) => runParser(sessions.current(), files, request, signal),
    async readChanges({ workspaceId, afterUs }) {
      await relay.catchUp();
      return readChanges(events, workspaceId, Number(afterUs));
    },
    async appendReports({ reports }) {
      await events.appendFrom(
        "documents",
        reports.map((text) => JSON.parse(text) as Report),
      );
      return {};
    },
  };
}
