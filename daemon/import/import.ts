import { existsSync } from "node:fs";
import { setTimeout as delay } from "node:timers/promises";
import { createClient, type Transport } from "@connectrpc/connect";
import { HistoryService } from "../../proto/gen/troved/storage/v1/history_pb.js";
import { OutboxService } from "../../proto/gen/troved/storage/v1/outbox_pb.js";
import { ShippingService } from "../../proto/gen/troved/storage/v1/shipping_pb.js";
import type { Logger } from "../../proto/wire/log.js";
import { holdsOwnFiles } from "../../proto/wire/own-files.js";
import type { RoleSettings } from "../../proto/wire/role.js";
import type { Cluster } from "../cluster/cluster.js";
import { DOCUMENTS, type Place } from "../cluster/placements.js";
import { whenStorageAnswers } from "../cluster/storage-start.js";
import { batches } from "../cluster/tenures.js";
import { Relay } from "../events/relay.js";
import { sampleIn, type Shared, type State } from "../open-state.js";
import { allNamespaces } from "../snapshots/daily-job.js";
import { writeIdentity } from "../state/identity.js";
import type { Queries } from "../state/postgres.js";
import { SecretBox } from "../state/secret-box.js";
import { LMDB_DIRECTORY, openLmdbStores, type Stores } from "../stores.js";
import { copyCatalog, prepareCatalog } from "./catalog.js";
import { copyState } from "./state.js";

type Settings = RoleSettings["daemon"];

/**
 * `troved node import`, up to where the daemon can start on the database: one transaction copies the state and places
 * the namespaces on this host. The data directory serves nothing until `finishImport`, and either may be run again.
 */
export async function beginImport(
  { shared }: State,
  storage: Transport,
  settings: Settings,
  log: Logger,
): Promise<void> {
  await whenStorageAnswers(storage);
  if (settings.importing!.hasBucket) {
    const { copied } = await createClient(ShippingService, storage).copySnapshots({});
    log.info({ copied: Number(copied) }, "snapshots are in the bucket");
  }
  if (!shared || shared.identity.isClustered || (shared.identity.databaseId && !settings.cluster)) return;
  const { stores, identity, secrets } = shared;
  const job = `import/${identity.hostId}/${settings.cluster ? "cluster" : "database"}`;
  if (await stores.db.get("SELECT 1 FROM runs WHERE job = $1", job)) return;

  const old = identity.databaseId ? undefined : await openLmdbStores(LMDB_DIRECTORY, settings);
  await emptyOutbox(storage, old ?? stores, log);
  const oldKeyFile = settings.importing!.oldSecretKeyFile;
  const sample = old && (await sampleIn(old));
  const hint = "name the key that this machine has used with --old-secret-key-file";
  const oldSecrets = await SecretBox.load(
    existsSync(oldKeyFile) ? oldKeyFile : settings.secretKeyFile,
    sample && { ...sample, hint },
  );
  const reseal = (owner: string, sealed: string): string =>
    secrets.seal(owner, oldSecrets.open(owner, sealed));
  for (const { id } of (await old?.keys.listWorkspaces()) ?? [])
    if (await stores.db.get("SELECT 1 FROM workspaces WHERE id = $1", id))
      throw new Error(`the database has workspace ${id} already`);
  await prepareCatalog(stores.db);
  const places: Place[] = [];
  for await (const place of allNamespaces(createClient(HistoryService, storage)))
    if (!holdsOwnFiles(place.workspaceId)) places.push(place);
  const workspaces = await (old ?? stores).keys.listWorkspaces();

  await writeIdentity({ ...identity, isImporting: true });
  await stores.db.transaction(async (transaction) => {
    if (old) await copyState(old, transaction, identity.hostId, reseal);
    if (old) await copyCatalog(transaction, reseal);
    if (settings.cluster)
      await place(
        transaction,
        shared,
        places,
        workspaces.map(({ id }) => id),
      );
    await transaction.all("INSERT INTO runs VALUES ($1, $2)", job, Date.now());
  });
  await old?.close();
}

/** Resolves when any host could take over all that was imported. */
export async function finishImport(
  { shared }: State,
  cluster: Cluster | undefined,
  log: Logger,
): Promise<void> {
  if (!shared) return;
  if (cluster) {
    const pinned = (await cluster.placements.listHere()).filter(({ isPinned }) => isPinned);
    for (const some of batches(pinned)) await Promise.all(some.map((one) => cluster.tenures.acquire(one)));
    await cluster.shipping.settle({ namespace: {} });
    log.info({ shipped: pinned.length }, "namespaces are in the bucket");
  }
  await writeIdentity({
    hostId: shared.identity.hostId,
    databaseId: shared.databaseId,
    isClustered: cluster !== undefined,
  });
}

async function emptyOutbox(storage: Transport, { events }: Stores, log: Logger): Promise<void> {
  const [outbox, done] = [createClient(OutboxService, storage), new AbortController()];
  const relaying = new Relay(outbox, events, log).run(done.signal);
  try {
    while ((await outbox.getOutboxEnd({})).endUs > 0) await delay(50);
  } finally {
    done.abort();
    await relaying;
  }
}

async function place(
  transaction: Queries,
  { identity }: Shared,
  namespaces: Place[],
  workspaceIds: string[],
): Promise<void> {
  await transaction.all(`UPDATE settings SET record = '"cluster"' WHERE name = 'user'`);
  await transaction.all(
    "INSERT INTO hosts VALUES ($1, '', '', '', 0, 0, false, now(), false, 0, 0, 0) ON CONFLICT DO NOTHING",
    identity.hostId,
  );
  for (const some of batches(namespaces, 5000)) {
    await transaction.all(
      "INSERT INTO placements (workspace_id, name, host_id, is_pinned) SELECT *, $3, true FROM unnest($1::text[], $2::text[])",
      some.map(({ workspaceId }) => workspaceId),
      some.map(({ name }) => name),
      identity.hostId,
    );
  }
  // So that jobs which were queued have a host to run them.
  await transaction.all(
    "INSERT INTO placements SELECT DISTINCT workspace_id, $2, $3 FROM spaces WHERE workspace_id = ANY ($1)",
    ...[workspaceIds, DOCUMENTS, identity.hostId],
  );
}
