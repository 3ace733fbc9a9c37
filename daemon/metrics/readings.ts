import { readdir, stat } from "node:fs/promises";
import { join } from "node:path";
import type { Cluster } from "../cluster/cluster.js";
import { DIRECTORY } from "../documents/protocol.js";
import type { Parts } from "../parts.js";
import { LMDB_DIRECTORY } from "../stores.js";

const STORAGE_TIMEOUT_MS = 2000;

export type Reading = [name: string, help: string, value: number | bigint | boolean];

/** The server's figures now, less those of a part that does not answer. */
export async function readingsOf(parts: Parts): Promise<Reading[]> {
  const { admission, readiness, sandboxes, streams, stores, cluster } = parts;
  const asked = await Promise.allSettled([
    readiness.refresh().then((): Reading[] => []),
    ofStorage(parts),
    stores.queue
      .countPending()
      .then((count): Reading[] => [
        ["webhook_deliveries_pending", "Waiting for an attempt by this host.", count],
      ]),
    bytesIn(LMDB_DIRECTORY).then((bytes): Reading[] => [
      ["state_bytes", "Keys, events and webhooks on this host's disk.", bytes],
    ]),
    bytesIn(DIRECTORY).then((bytes): Reading[] => [
      ["documents_bytes", "The documents' catalog and indexes on this host's disk.", bytes],
    ]),
  ]);
  return [
    ["ready", "1 when /healthz would answer 200.", readiness.state === "ready"],
    ["commands_running", "Commands that have a place.", admission.counts.running],
    ["commands_waiting", "Commands in the queue for a place.", admission.counts.waiting],
    ["sandboxes_running", "Long-lived sandboxes that have processes.", sandboxes.count],
    ["event_streams_open", "Event streams that are open.", streams.count],
    ...asked.flatMap((answer) => (answer.status === "fulfilled" ? answer.value : [])),
    ...(cluster ? ofCluster(cluster) : []),
  ];
}

async function ofStorage({ store, cluster }: Parts): Promise<Reading[]> {
  const status = await store.getStatus({ withSize: true }, { timeoutMs: STORAGE_TIMEOUT_MS });
  const shipping: Reading[] = [
    [
      "unshipped_age_seconds",
      "The age of the oldest change that the bucket lacks.",
      status.unshippedAgeMs / 1000,
    ],
    ["unshipped_namespaces", "Namespaces with changes that the bucket lacks.", status.unshippedCount],
    ["shipped_bytes_total", "Sent to the bucket since the storage node started.", status.shippedBytes],
    ["aside_copies", "Copies of unshipped changes that wait for the operator.", status.asideCount],
  ];
  return [
    ["store_bytes", "Files and their history on this host's disk.", status.usedBytes],
    ["store_available_bytes", "What tenants may still write.", status.availableBytes],
    ["outbox_bytes", "Events on their way to the log.", status.outboxBytes],
    ...(cluster ? shipping : []),
  ];
}

function ofCluster({ membership, tenures }: Cluster): Reading[] {
  return [
    [
      "loss_window_seconds",
      "The most acknowledged work that this host's death may lose.",
      membership.self.lossWindowMs / 1000,
    ],
    ["lease_held", "1 while this host has its lease.", tenures.isOpen],
    [
      "hosts_up",
      "Hosts with a lease, as this one last saw.",
      membership.hosts.filter(({ isAlive }) => isAlive).length,
    ],
    ["placements", "Namespaces, and workspaces' documents, that this host serves.", tenures.all.length],
  ];
}

async function bytesIn(directory: string): Promise<number> {
  const names = await readdir(directory, { recursive: true }).catch(() => []);
  const sizes = await Promise.all(
    names.map((name) =>
      stat(join(directory, name)).then(
        ({ blocks }) => blocks * 512,
        () => 0,
      ),
    ),
  );
  return sizes.reduce((sum, bytes) => sum + bytes, 0);
}
