import { existsSync, realpathSync } from "node:fs";
import { createClient } from "@connectrpc/connect";
import { FileService } from "../proto/gen/troved/storage/v1/files_pb.js";
import { HistoryService } from "../proto/gen/troved/storage/v1/history_pb.js";
import { MountService } from "../proto/gen/troved/storage/v1/mount_pb.js";
import { OutboxService } from "../proto/gen/troved/storage/v1/outbox_pb.js";
import { ResidenceService } from "../proto/gen/troved/storage/v1/residences_pb.js";
import { SnapshotService } from "../proto/gen/troved/storage/v1/snapshots_pb.js";
import { nowUs } from "../proto/wire/microseconds.js";
import { DRAIN_MS, runRole, STORAGE_SOCKET, type RoleSettings } from "../proto/wire/role.js";
import { serveRpc } from "../proto/wire/server.js";
import { connectTo } from "../proto/wire/transport.js";
import { Authenticator } from "./access/authenticate.js";
import { LiveCalls } from "./access/live-calls.js";
import { Throttle } from "./access/throttle.js";
import { Readiness } from "./discovery/health.js";
import { openDocuments } from "./documents/open-documents.js";
import { eventService } from "./events/event-service.js";
import { OpenStreams } from "./events/open-streams.js";
import { Relay } from "./events/relay.js";
import { Admission } from "./exec/admission.js";
import { execService } from "./exec/exec-service.js";
import { CommandRunner } from "./exec/runner.js";
import { SessionKeeper } from "./exec/session-keeper.js";
import { fileService } from "./files/file-service.js";
import { historyService, namespaceService } from "./history/history-service.js";
import { keyService } from "./keys/key-service.js";
import { Keys } from "./keys/keys.js";
import { ensureFirstWorkspace } from "./keys/workspaces.js";
import { loginService } from "./login/login-service.js";
import { SandboxAccess } from "./long-lived/access.js";
import { contextService } from "./long-lived/context-service.js";
import { sandboxFileService } from "./long-lived/file-service.js";
import { sandboxService } from "./long-lived/sandbox-service.js";
import { Sandboxes } from "./long-lived/sandboxes.js";
import { serveOperator } from "./operator/operator-server.js";
import { addPublicApi, OPEN_METHODS, type Handlers } from "./public-api.js";
import { publicProtocols } from "./public-protocols.js";
import { claimSandboxHost } from "./sandbox/host.js";
import { dailySnapshots } from "./snapshots/daily-job.js";
import { DailySchedule } from "./snapshots/schedule.js";
import { snapshotService } from "./snapshots/snapshot-service.js";
import { sweepRegularly } from "./state/sweeper.js";
import { openLmdbStores } from "./stores.js";
import { openDelivery } from "./webhooks/open-delivery.js";
import { webhookService } from "./webhooks/webhook-service.js";

/** After the drain, for the commands that it cut off to end and be made durable. */
const CUT_OFF_MS = 2000;
const SWEEP_INTERVAL_MS = 60_000;

await runRole("daemon", async (settings, log) => {
  const stores = await openLmdbStores("daemon", settings.eventMaxCount);
  const calls = new LiveCalls();
  const keys = new Keys(stores.keys, calls);
  const storage = connectTo("storage node", { path: STORAGE_SOCKET });
  const history = createClient(HistoryService, storage);
  const snapshots = createClient(SnapshotService, storage);
  const readiness = new Readiness();
  const sessions = new SessionKeeper(createClient(MountService, storage), readiness, log);
  const runner = new CommandRunner(sessions, new Admission(settings));
  const relay = new Relay(createClient(OutboxService, storage), stores.events, log);
  const streams = new OpenStreams();
  const delivery = await openDelivery(stores, settings, log);
  const residences = createClient(ResidenceService, storage);
  const { secrets, guard } = delivery;
  const authenticator = new Authenticator(
    stores.keys,
    secrets,
    calls,
    new Throttle(settings),
    OPEN_METHODS,
    log,
  );
  const files = createClient(FileService, storage);
  const documents = await openDocuments(
    { keys, store: stores.keys, events: stores.events, secrets, relay, sessions, files },
    settings,
    log,
  );
  const parts = {
    store: stores.sandboxes,
    events: stores.events,
    secrets,
    log,
    sessions,
    residences,
    history,
  };
  const sandboxes = new Sandboxes({ ...parts, concurrency: settings.sandboxConcurrency });
  const access = new SandboxAccess(sandboxes, calls);
  await sandboxes.recover();

  const handlers: Handlers = {
    ...documents.handlers,
    events: eventService(stores.events, relay, streams, settings.streamStallTimeout),
    exec: execService(runner, settings),
    files: fileService(files),
    history: historyService(history),
    keys: keyService(keys),
    login: loginService(stores.logins, keys),
    namespaces: namespaceService(history, sandboxes),
    sandboxes: sandboxService({ sandboxes, access, secrets, guard, memoryMaxBytes: settings.execMemory }),
    contexts: contextService(access, settings.execMaxTimeoutMs),
    sandboxFiles: sandboxFileService(access),
    snapshots: snapshotService(snapshots),
    webhooks: webhookService({ ...stores, ...delivery, relay }),
  };
  const server = await serveRpc({
    address: { host: settings.host, port: settings.rpcPort },
    log,
    interceptors: [authenticator.interceptor, documents.interceptor],
    routes: (router) => addPublicApi(router, handlers, readiness),
    otherProtocols: publicProtocols(authenticator),
  });

  // After listening, so that keys are not made and then lost. Before the session, which turns health on.
  const credentials = await ensureFirstWorkspace(stores.keys, settings);
  const operator = await serveOperator(stores.keys, keys, settings.baseUrl, log);
  const schedule = new DailySchedule(stores.runs, dailySnapshots(history, snapshots, log), log);
  await schedule.start();
  await delivery.dispatcher.start();
  const { cgroup, unenforced } = claimSandboxHost();
  for (const what of unenforced) log.warn({ what }, "not available on this host");
  sessions.start({ ...settings, secrets: secretsOf(settings), cgroup: cgroup.places });

  const stopping = new AbortController();
  const sweeps = {
    events: () => stores.events.expire(nowUs() - settings.eventRetention * 1000),
    deliveries: () => stores.queue.sweep(),
    keys: () => keys.sweep(),
    sandboxes: () => stores.sandboxes.sweep(),
    logins: () => stores.logins.sweep().then(() => false),
  };
  const background = [
    relay.run(stopping.signal),
    sweepRegularly(sweeps, Math.min(SWEEP_INTERVAL_MS, settings.eventRetention), stopping.signal, log),
  ];

  return {
    credentials,
    async stop() {
      readiness.set("stopping");
      streams.close();
      await Promise.all([
        schedule.stop(),
        server.close(DRAIN_MS),
        operator.close(DRAIN_MS),
        runner.drain(DRAIN_MS + CUT_OFF_MS),
      ]);
      await Promise.all([sandboxes.stop(), documents.stop()]);
      stopping.abort();
      await Promise.all([sessions.stop(), delivery.dispatcher.stop(), ...background]);
      cgroup.remove();
      await stores.close();
    },
  };
});

function secretsOf({ credentialsFile, secretKeyFile, bucketDir }: RoleSettings["daemon"]): string[] {
  // Under a server that is root, sandboxes run as other users, and the files' modes keep those out.
  const paths = process.getuid?.() === 0 ? [] : [".", bucketDir, secretKeyFile, credentialsFile ?? []].flat();
  return paths.filter((path) => existsSync(path)).map((path) => realpathSync(path));
}
