import { clusterNamespaces } from "./cluster/namespaces.js";
import { eventService } from "./events/event-service.js";
import { execService } from "./exec/exec-service.js";
import { fileService } from "./files/file-service.js";
import { historyService, namespaceService } from "./history/history-service.js";
import { keyService } from "./keys/key-service.js";
import { loginService } from "./login/login-service.js";
import { SandboxAccess } from "./long-lived/access.js";
import { contextService } from "./long-lived/context-service.js";
import { sandboxFileService } from "./long-lived/file-service.js";
import { sandboxService } from "./long-lived/sandbox-service.js";
import type { Parts } from "./parts.js";
import type { Handlers } from "./public-api.js";
import { snapshotService } from "./snapshots/snapshot-service.js";
import { webhookService } from "./webhooks/webhook-service.js";

/** Each public service, as it runs on the host that owns a call's namespace. */
export function handlersOf(parts: Parts): Handlers {
  const { stores, settings, sandboxes, history, keys, delivery, catchUp, cluster, shared } = parts;
  const access = new SandboxAccess(sandboxes, parts.calls);
  const namespaces = namespaceService(history, sandboxes);
  return {
    ...parts.documents.handlers,
    events: eventService(stores.events, catchUp, parts.streams, settings.streamStallTimeout),
    exec: execService(parts.runner, settings),
    files: fileService(parts.files),
    history: historyService(history),
    keys: keyService(keys),
    login: loginService(stores.logins, keys),
    namespaces: cluster
      ? clusterNamespaces(namespaces, {
          db: shared!.stores.db,
          router: cluster.router,
          catchUp,
          lossWindowMs: settings.cluster!.lossWindowMs,
        })
      : namespaces,
    sandboxes: sandboxService({ ...delivery, sandboxes, access, memoryMaxBytes: settings.execMemory }),
    contexts: contextService(access, settings.execMaxTimeoutMs),
    sandboxFiles: sandboxFileService(access),
    snapshots: snapshotService(parts.snapshots),
    webhooks: webhookService({ ...stores, ...delivery, catchUp }),
  };
}
