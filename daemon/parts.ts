import { createClient, type Client, type Transport } from "@connectrpc/connect";
import { FileService } from "../proto/gen/troved/storage/v1/files_pb.js";
import { HistoryService } from "../proto/gen/troved/storage/v1/history_pb.js";
import { MountService } from "../proto/gen/troved/storage/v1/mount_pb.js";
import { OutboxService } from "../proto/gen/troved/storage/v1/outbox_pb.js";
import { ResidenceService } from "../proto/gen/troved/storage/v1/residences_pb.js";
import { SnapshotService } from "../proto/gen/troved/storage/v1/snapshots_pb.js";
import { StoreService } from "../proto/gen/troved/storage/v1/store_pb.js";
import type { Logger } from "../proto/wire/log.js";
import type { RoleSettings } from "../proto/wire/role.js";
import { LiveCalls } from "./access/live-calls.js";
import { Cluster } from "./cluster/cluster.js";
import { Readiness } from "./discovery/health.js";
import { Probe } from "./discovery/probe.js";
import { openDocuments, type Documents } from "./documents/open-documents.js";
import { OpenStreams } from "./events/open-streams.js";
import { Relay, type CatchUp } from "./events/relay.js";
import { Admission } from "./exec/admission.js";
import { CommandRunner } from "./exec/runner.js";
import { SessionKeeper } from "./exec/session-keeper.js";
import { Keys } from "./keys/keys.js";
import { Sandboxes } from "./long-lived/sandboxes.js";
import type { State } from "./open-state.js";
import { openDelivery } from "./webhooks/open-delivery.js";

/** A host that is only busy stays ready. */
const PATIENCE_MS = { storage: 3000, commit: 15_000, sandbox: 15_000 };

/** All that a daemon is made of. */
export interface Parts extends State {
  settings: RoleSettings["daemon"];
  log: Logger;
  files: Client<typeof FileService>;
  history: Client<typeof HistoryService>;
  snapshots: Client<typeof SnapshotService>;
  store: Client<typeof StoreService>;
  calls: LiveCalls;
  keys: Keys;
  readiness: Readiness;
  sessions: SessionKeeper;
  admission: Admission;
  runner: CommandRunner;
  streams: OpenStreams;
  delivery: ReturnType<typeof openDelivery>;
  sandboxes: Sandboxes;
  documents: Documents;
  catchUp: CatchUp;
  /** In a cluster it is not run, since events reach the log with their shipments. */
  relay: Relay;
  cluster?: Cluster;
}

/** Nothing is started. */
export async function assemble(
  state: State,
  storage: Transport,
  settings: RoleSettings["daemon"],
  log: Logger,
): Promise<Parts> {
  const { stores, secrets, shared } = state;
  const { events } = stores;
  const [files, history] = [createClient(FileService, storage), createClient(HistoryService, storage)];
  const [calls, readiness, admission] = [new LiveCalls(), new Readiness(), new Admission(settings)];
  const keys = new Keys(stores.keys, calls);
  const sessions = new SessionKeeper(createClient(MountService, storage), readiness, log);
  const store = createClient(StoreService, storage);
  readiness.watch(new Probe("storage", () => tryStore(store), PATIENCE_MS.storage, log));
  readiness.watch(new Probe("sandbox", () => sessions.current().launcher.probe(), PATIENCE_MS.sandbox, log));
  const relay = new Relay(createClient(OutboxService, storage), events, log);
  const catchUp: CatchUp = (scope) => cluster?.catchUp(scope) ?? relay.catchUp();
  const sandboxes = new Sandboxes({
    ...{ store: stores.sandboxes, events, secrets, log, sessions, history },
    residences: createClient(ResidenceService, storage),
    concurrency: settings.sandboxConcurrency,
    isClustered: settings.cluster !== undefined,
  });
  const documents = openDocuments(
    { keys, store: stores.keys, events, secrets, catchUp, sessions, files, term: () => cluster!.term },
    settings,
    log,
  );
  const cluster: Cluster | undefined =
    settings.cluster &&
    (await Cluster.open(
      { shared: shared!, storage, sandboxes, documents: documents.owned, calls, readiness, log },
      { ...settings, cluster: settings.cluster },
    ));
  return {
    ...state,
    ...{ settings, log, files, history, calls, keys, readiness, sessions, admission, sandboxes, documents },
    ...{ catchUp, relay, cluster },
    snapshots: createClient(SnapshotService, storage),
    store,
    runner: new CommandRunner(sessions, admission),
    streams: new OpenStreams(),
    delivery: openDelivery(stores, secrets, settings, log),
  };
}

async function tryStore(store: Client<typeof StoreService>): Promise<void> {
  const { commitAgeMs } = await store.getStatus({});
  if (commitAgeMs > PATIENCE_MS.commit) throw new Error("the disk takes no commit");
}
