/** The document server. The daemon starts it, checks each call's key and scope, and passes the call on. */
import { mkdirSync, rmSync } from "node:fs";
import { setTimeout as delay } from "node:timers/promises";
import { createClient } from "@connectrpc/connect";
import {
  AuditService,
  HostService,
  OwnerService,
} from "../../../proto/gen/troved/documents/v1/documents_pb.js";
import { FileService } from "../../../proto/gen/troved/storage/v1/files_pb.js";
import { runProcess, STORAGE_SOCKET } from "../../../proto/wire/role.js";
import { serveRpc } from "../../../proto/wire/server.js";
import { connectTo } from "../../../proto/wire/transport.js";
import { AddressGuard } from "../../network/address-guard.js";
import { SecretBox } from "../../state/secret-box.js";
import { sweepRegularly } from "../../state/sweeper.js";
import { DIRECTORY, FORWARDED, HOST_SOCKET, SERVER_SOCKET, type ServerSettings } from "../protocol.js";
import { analyticsService } from "./analytics/analytics-service.js";
import { auditService, sweepLogs } from "./analytics/audit-log.js";
import { connectionService } from "./buckets/connection-service.js";
import { nodeService } from "./buckets/node-service.js";
import { Syncs } from "./buckets/syncs.js";
import { Catalog } from "./catalog/catalog.js";
import { openDatabase } from "./catalog/database.js";
import { openPostgres } from "./catalog/postgres.js";
import { documentService } from "./files/document-service.js";
import { Follower } from "./files/follower.js";
import { sweepDocuments } from "./files/removal.js";
import { Shelf } from "./files/shelf.js";
import { jobService } from "./jobs/job-service.js";
import { JobRunner } from "./jobs/runner.js";
import { Owned } from "./owned.js";
import type { Parts } from "./parts.js";
import { Remote } from "./remote.js";
import { Indexes } from "./search/indexes.js";
import { searchService } from "./search/search-service.js";
import { settingsService } from "./settings/settings-service.js";
import { Turns } from "../../../proto/wire/turns.js";
import { Worker } from "./worker.js";

const FOLLOW_MS = 5000;
const SWEEP_MS = 600_000;

await runProcess("documents", async (settings: ServerSettings, log) => {
  const host = createClient(HostService, connectTo("daemon", { path: HOST_SOCKET }));
  const place = settings.isClustered ? await host.getTerm({}) : undefined;
  const owned = new Owned(place && new Map(Object.entries(place.fences)));
  mkdirSync(DIRECTORY, { recursive: true, mode: 0o700 });
  const database = settings.databaseUrl ? await openPostgres(settings.databaseUrl, place) : openDatabase();
  const db = new Catalog(database, host, owned, log);
  // In a cluster, the daemon passes each call to the host that has the files.
  const files = place
    ? connectTo("daemon", { path: HOST_SOCKET })
    : connectTo("storage node", { path: STORAGE_SOCKET });
  const worker = new Worker("background");
  const parts: Parts = {
    db,
    host,
    log,
    worker,
    owned,
    shelf: new Shelf(createClient(FileService, files)),
    indexes: new Indexes(worker, new Worker("foreground"), owned),
    secrets: await SecretBox.load(settings.secretKeyFile),
    remote: new Remote(new AddressGuard(settings.webhookAllow, "--webhook-allow")),
    turns: new Turns(),
  };
  const [follower, runner, syncs] = [new Follower(parts), new JobRunner(parts, settings), new Syncs(parts)];
  const takeUp = (): Promise<unknown> => Promise.all([runner.rescue(), syncs.resume()]);
  await takeUp();
  db.onChange = () => void runner.wake();

  rmSync(SERVER_SOCKET, { force: true });
  await serveRpc({
    address: { path: SERVER_SOCKET },
    // The daemon has a line for each call.
    log: log.child({}, { level: log.level === "info" ? "warn" : log.level }),
    routes: (router) =>
      router
        .service(FORWARDED.documents, documentService(parts, follower))
        .service(FORWARDED.jobs, jobService(parts, follower))
        .service(FORWARDED.search, searchService(parts, follower))
        .service(FORWARDED.documentSettings, settingsService(parts))
        .service(FORWARDED.analytics, analyticsService(parts, follower))
        .service(FORWARDED.connections, connectionService(parts, follower, syncs))
        .service(FORWARDED.nodes, nodeService(parts, follower))
        .service(AuditService, auditService(db))
        .service(OwnerService, {
          async adopt({ workspaceId, fence }) {
            owned.fences!.set(workspaceId, fence);
            await takeUp();
            void runner.wake();
            return {};
          },
        }),
  });

  const { signal } = new AbortController();
  void sweepRegularly(
    { documents: () => sweepDocuments(parts), logs: () => sweepLogs(parts, settings.eventRetention) },
    Math.min(SWEEP_MS, settings.eventRetention),
    signal,
    log,
  );
  void (async () => {
    for (; ; await delay(FOLLOW_MS)) {
      await Promise.all([db.report(), follower.catchUpAll(), takeUp(), runner.wake()]).catch((err: unknown) =>
        log.warn({ err }, "documents may be behind their files"),
      );
    }
  })();
  return { stop: () => Promise.resolve() };
});
