import { existsSync, realpathSync } from "node:fs";
import { createClient, type ConnectRouter } from "@connectrpc/connect";
import { Health } from "../proto/gen/grpc/health/v1/health_pb.js";
import { ServerReflection } from "../proto/gen/grpc/reflection/v1/reflection_pb.js";
import { ServerReflection as AlphaReflection } from "../proto/gen/grpc/reflection/v1alpha/reflection_pb.js";
import { FileService as StorageFileService } from "../proto/gen/troved/storage/v1/files_pb.js";
import { HistoryService as StorageHistoryService } from "../proto/gen/troved/storage/v1/history_pb.js";
import { MountService } from "../proto/gen/troved/storage/v1/mount_pb.js";
import { SnapshotService as StorageSnapshotService } from "../proto/gen/troved/storage/v1/snapshots_pb.js";
import { ExecService } from "../proto/gen/troved/v1/exec_pb.js";
import { FileService } from "../proto/gen/troved/v1/files_pb.js";
import { HistoryService } from "../proto/gen/troved/v1/history_pb.js";
import { KeyService } from "../proto/gen/troved/v1/keys_pb.js";
import { NamespaceService } from "../proto/gen/troved/v1/namespaces_pb.js";
import { SnapshotService } from "../proto/gen/troved/v1/snapshots_pb.js";
import { DRAIN_MS, runRole, STORAGE_SOCKET, type RoleSettings } from "../proto/wire/role.js";
import { serveRpc } from "../proto/wire/server.js";
import { connectTo } from "../proto/wire/transport.js";
import { Authenticator } from "./access/authenticate.js";
import { healthService, Readiness } from "./discovery/health.js";
import { reflectionService } from "./discovery/reflection.js";
import { Admission } from "./exec/admission.js";
import { execService } from "./exec/exec-service.js";
import { CommandRunner } from "./exec/runner.js";
import { SessionKeeper } from "./exec/session-keeper.js";
import { fileService } from "./files/file-service.js";
import { historyService, namespaceService } from "./history/history-service.js";
import { ensureFirstWorkspace } from "./keys/first-workspace.js";
import { keyService } from "./keys/key-service.js";
import { LmdbKeyStore } from "./keys/lmdb-key-store.js";
import { serveOperator } from "./operator/operator-server.js";
import { claimSandboxHost } from "./sandbox/host.js";
import { dailySnapshots } from "./snapshots/daily-job.js";
import { LmdbRunStore } from "./snapshots/run-store.js";
import { DailySchedule } from "./snapshots/schedule.js";
import { snapshotService } from "./snapshots/snapshot-service.js";
import { openDatabase } from "./state/database.js";

const OPEN_SERVICES = [Health, ServerReflection, AlphaReflection];
const SERVICES = [
  ExecService,
  FileService,
  HistoryService,
  KeyService,
  NamespaceService,
  SnapshotService,
  ...OPEN_SERVICES,
];
/** After the drain, for the commands that it cut off to end and be made durable. */
const CUT_OFF_MS = 2000;

await runRole("daemon", async (settings, log) => {
  const database = await openDatabase("daemon");
  const keys = new LmdbKeyStore(database);
  const authenticator = new Authenticator(keys, OPEN_SERVICES, log);
  const storage = connectTo("storage node", { path: STORAGE_SOCKET });
  const history = createClient(StorageHistoryService, storage);
  const snapshots = createClient(StorageSnapshotService, storage);
  const readiness = new Readiness();
  const sessions = new SessionKeeper(createClient(MountService, storage), readiness, log);
  const runner = new CommandRunner(sessions, new Admission(settings));

  const routes = (router: ConnectRouter): void => {
    const reflection = reflectionService(SERVICES);
    const names = SERVICES.map(({ typeName }) => typeName);
    router
      .service(ExecService, execService(runner, settings))
      .service(FileService, fileService(createClient(StorageFileService, storage)))
      .service(HistoryService, historyService(history))
      .service(NamespaceService, namespaceService(history))
      .service(SnapshotService, snapshotService(snapshots))
      .service(KeyService, keyService(keys))
      .service(Health, healthService(readiness, names))
      .service(ServerReflection, reflection)
      .service(AlphaReflection, reflection);
    authenticator.guardBodies(router);
  };
  const address = { host: settings.host, port: settings.rpcPort };
  const server = await serveRpc({ address, routes, log, interceptors: [authenticator.interceptor] });

  // After listening, so that keys are not made and then lost. Before the session, which turns health on.
  const credentials = await ensureFirstWorkspace(keys, settings);
  const operator = await serveOperator(keys, log);
  const schedule = new DailySchedule(
    new LmdbRunStore(database),
    dailySnapshots(history, snapshots, log),
    log,
  );
  await schedule.start();
  const { cgroup, unenforced } = claimSandboxHost();
  for (const what of unenforced) log.warn({ what }, "not available on this host");
  sessions.start({ ...settings, secrets: secretsOf(settings), cgroup: cgroup.places });

  return {
    credentials,
    async stop() {
      readiness.set("stopping");
      await Promise.all([
        schedule.stop(),
        server.close(DRAIN_MS),
        operator.close(DRAIN_MS),
        runner.drain(DRAIN_MS + CUT_OFF_MS),
      ]);
      await sessions.stop();
      cgroup.remove();
      await database.close();
    },
  };
});

function secretsOf({ credentialsFile, bucketDir }: RoleSettings["daemon"]): string[] {
  // Under a server that is root, sandboxes run as other users, and the files' modes keep those out.
  const paths = process.getuid?.() === 0 ? [] : [".", bucketDir, credentialsFile ?? []].flat();
  return paths.filter((path) => existsSync(path)).map((path) => realpathSync(path));
}
