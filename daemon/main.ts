import { existsSync, realpathSync, rmSync } from "node:fs";
import type { DescMethod } from "@bufbuild/protobuf";
import { PeerService } from "../proto/gen/troved/cluster/v1/peer_pb.js";
import {
  DAEMON_SOCKET,
  DRAIN_MS,
  type RoleSettings,
  type RunningRole,
  runRole,
  STORAGE_SOCKET,
} from "../proto/wire/role.js";
import { serveRpc, type Router } from "../proto/wire/server.js";
import { connectTo } from "../proto/wire/transport.js";
import { Authenticator } from "./access/authenticate.js";
import { Throttle } from "./access/throttle.js";
import { startChores } from "./chores.js";
import { hostService } from "./cluster/host-service.js";
import { DOCUMENT_SERVER_METHODS } from "./documents/open-documents.js";
import { handlersOf } from "./handlers.js";
import { beginImport, finishImport } from "./import/import.js";
import { ensureFirstWorkspace } from "./keys/workspaces.js";
import { serveMetrics } from "./metrics/metrics-server.js";
import { openState } from "./open-state.js";
import { serveOperator } from "./operator/operator-server.js";
import { assemble, type Parts } from "./parts.js";
import { addPublicApi, OPEN_METHODS } from "./public-api.js";
import { publicProtocols } from "./public-protocols.js";
import { claimSandboxHost } from "./sandbox/host.js";

/** After the drain, for the commands that it cut off to end and be made durable. */
const CUT_OFF_MS = 2000;

await runRole("daemon", async (settings, log) => {
  const state = await openState(settings);
  const storage = connectTo("storage node", { path: STORAGE_SOCKET });
  if (settings.importing) await beginImport(state, storage, settings, log);
  const parts = await assemble(state, storage, settings, log);
  const { stores, secrets, calls, documents, readiness, cluster } = parts;

  const handlers = handlersOf(parts);
  const authenticatorFor = (open: DescMethod[]): Authenticator =>
    new Authenticator(stores.keys, secrets, calls, new Throttle(settings), open, log);
  const routing = (router: Router): Router => cluster?.routing(router) ?? router;
  await documents.start(routing);
  // Only a host of the cluster reaches that port. A tenant's call that it passes on still has its key checked.
  await cluster?.start(
    authenticatorFor([...PeerService.methods, ...DOCUMENT_SERVER_METHODS]).interceptor,
    (router) => {
      addPublicApi(router, handlers, readiness);
      documents.addServices(router);
    },
  );
  if (settings.importing) {
    await finishImport(state, cluster, log);
    return { stop: () => closeState(parts) };
  }
  if (!cluster) await parts.sandboxes.recover(await stores.sandboxes.list());
  return serve(parts, authenticatorFor(OPEN_METHODS), (router) =>
    addPublicApi(routing(router), handlers, readiness),
  );
});

async function serve(
  parts: Parts,
  authenticator: Authenticator,
  routes: (router: Router) => void,
): Promise<RunningRole> {
  const { settings, log, stores, keys, sessions, cluster } = parts;
  const metrics = settings.metrics && (await serveMetrics(parts, settings.metrics));
  const { host, rpcPort: port, certificate } = settings;
  const options = {
    log,
    routes,
    interceptors: [authenticator.interceptor, parts.documents.interceptor],
    onCall: metrics?.onCall,
  };
  const servers = [
    await serveRpc({
      ...options,
      address: { host, port },
      certificate,
      otherProtocols: publicProtocols(authenticator),
    }),
  ];
  rmSync(DAEMON_SOCKET, { force: true });
  if (certificate) servers.push(await serveRpc({ ...options, address: { path: DAEMON_SOCKET } }));
  // After listening, so that keys are not made and then lost. Before the session, which turns health on.
  const credentials = await stores.alone(() => ensureFirstWorkspace(stores.keys, settings));
  const hosts = cluster && hostService(parts.shared!.stores.db, cluster.membership.self.id);
  const operator = await serveOperator({ stores, keys, hosts }, settings.baseUrl, log);
  const chores = await startChores(parts);
  const { cgroup, unenforced } = claimSandboxHost();
  for (const what of unenforced) log.warn({ what }, "not available on this host");
  sessions.start({ ...settings, secrets: secretsOf(settings), cgroup: cgroup.places });
  return {
    credentials,
    async stop() {
      parts.readiness.set("stopping");
      parts.streams.close();
      await Promise.all([
        chores.schedule.stop(),
        ...servers.map((server) => server.close(DRAIN_MS)),
        cluster?.closePort(),
        operator.close(DRAIN_MS),
        parts.runner.drain(DRAIN_MS + CUT_OFF_MS),
      ]);
      await Promise.all([parts.sandboxes.stop(), parts.documents.stop()]);
      await Promise.all([sessions.stop(), chores.stop()]);
      cgroup.remove();
      await closeState(parts);
    },
  };
}

async function closeState({ cluster, stores }: Parts): Promise<void> {
  await cluster?.stop();
  await stores.close();
}

function secretsOf({
  credentialsFile,
  secretKeyFile,
  bucketDir,
  certificate,
}: RoleSettings["daemon"]): string[] {
  // Under a server that is root, sandboxes run as other users, and the files' modes keep those out.
  const paths =
    process.getuid?.() === 0
      ? []
      : [".", bucketDir, secretKeyFile, credentialsFile ?? [], certificate?.keyFile ?? []].flat();
  return paths.filter((path) => existsSync(path)).map((path) => realpathSync(path));
}
