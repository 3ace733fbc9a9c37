import { readFileSync, rmSync, statSync } from "node:fs";
import { setTimeout as delay } from "node:timers/promises";
import { createClient, type Client, type Interceptor, type Transport } from "@connectrpc/connect";
import { PeerService } from "../../proto/gen/troved/cluster/v1/peer_pb.js";
import { LedgerService } from "../../proto/gen/troved/storage/v1/ledger_pb.js";
import { ShippingService } from "../../proto/gen/troved/storage/v1/shipping_pb.js";
import { StoreService } from "../../proto/gen/troved/storage/v1/store_pb.js";
import type { Logger } from "../../proto/wire/log.js";
import { messageOf } from "../../proto/wire/message.js";
import { DRAIN_MS, LEDGER_SOCKET, type ClusterSettings, type RoleSettings } from "../../proto/wire/role.js";
import { serveRpc, type Router as Routes, type RpcServer } from "../../proto/wire/server.js";
import type { LiveCalls } from "../access/live-calls.js";
import type { Readiness } from "../discovery/health.js";
import type { CatchUp } from "../events/relay.js";
import type { Sandboxes } from "../long-lived/sandboxes.js";
import type { Shared } from "../open-state.js";
import type { Job } from "../snapshots/schedule.js";
import { Postgres } from "../state/postgres.js";
import { repeat } from "../state/repeat.js";
import { agreeOn, readSetting } from "../state/settings.js";
import { catchUpIn } from "./catch-up.js";
import { ledgerService } from "./ledger.js";
import { Locator } from "./locator.js";
import { LEASE_MS, Membership, noLease, RENEW_MS } from "./membership.js";
import { peerService } from "./peer-service.js";
import { either, Peers } from "./peers.js";
import { Placements } from "./placements.js";
import { Router } from "./router.js";
import { rulesOf } from "./rules.js";
import { whenStorageAnswers } from "./storage-start.js";
import { Tenures, type DocumentHost } from "./tenures.js";
import { Upkeep } from "./upkeep.js";

const LEASE_POOL = { connections: 1, timeoutMs: 2000 };
/** How soon a call under way ends once another host has revoked its key. */
const REVOCATIONS_MS = 250;
/** How long a host that is stopping waits for its last changes to be shipped. */
const LAST_SHIPMENTS_MS = 2000;

export interface ClusterParts {
  shared: Shared;
  storage: Transport;
  sandboxes: Sandboxes;
  documents: DocumentHost;
  calls: LiveCalls;
  readiness: Readiness;
  log: Logger;
}

type Settings = RoleSettings["daemon"] & { cluster: ClusterSettings };

/** This daemon as one host of a cluster. */
export class Cluster {
  readonly tenures: Tenures;
  readonly router: Router;
  readonly catchUp: CatchUp;
  readonly placements: Placements;
  readonly shipping: Client<typeof ShippingService>;
  private readonly locator: Locator;
  private readonly peers: Peers;
  private readonly stopping = new AbortController();
  private readonly loops: Promise<void>[] = [];
  private ledger?: RpcServer;
  private peerServer?: RpcServer;

  private constructor(
    private readonly parts: ClusterParts,
    private readonly settings: Settings,
    readonly membership: Membership,
    private readonly leases: Postgres,
  ) {
    const { stores, secrets, databaseId, identity } = parts.shared;
    const shipping = (this.shipping = createClient(ShippingService, parts.storage));
    const placements = (this.placements = new Placements(stores.db, identity.hostId));
    const peers = (this.peers = new Peers(membership, secrets, databaseId));
    this.tenures = new Tenures({
      ...parts,
      membership,
      placements,
      shipping,
      sandboxStore: stores.sandboxes,
    });
    this.locator = new Locator({ membership, placements, peers, tenures: this.tenures });
    this.router = new Router(
      rulesOf(stores.sandboxes, settings.cluster.lossWindowMs),
      this.locator,
      this.tenures,
    );
    this.catchUp = catchUpIn({ membership, placements, peers, shipping });
  }

  static async open(parts: ClusterParts, settings: Settings): Promise<Cluster> {
    const { address, ...own } = settings.cluster;
    const leases = await Postgres.open(settings.databaseUrl!, LEASE_POOL);
    const store = createClient(StoreService, parts.storage);
    const self = {
      ...own,
      id: parts.shared.identity.hostId,
      address: address ?? (await leases.localAddress()),
      machine: `${readFileSync("/proc/sys/kernel/random/boot_id", "utf8").trim()}/${statSync(".").dev}/${statSync(".").ino}`,
      // A host whose storage node is gone for good loses its lease, and with it its namespaces.
      freeBytes: async () => {
        const { availableBytes } = await store.getStatus({}, { timeoutMs: LEASE_POOL.timeoutMs });
        return settings.importing ? 0 : Number(availableBytes);
      },
    };
    return new Cluster(parts, settings, new Membership(leases, self, parts.log), leases);
  }

  /** Throws while this host has no lease. */
  get term(): { hostId: string; term: bigint } {
    const { self, term } = this.membership;
    if (!term) throw noLease();
    return { hostId: self.id, term: BigInt(term.number) };
  }

  /** Resolves when this host serves what it owns. `routes` adds the services whose calls other hosts pass on. */
  async start(interceptor: Interceptor, routes: (router: Routes) => void): Promise<void> {
    const { membership, tenures, placements, locator, shipping, settings } = this;
    const { shared, sandboxes, calls, readiness, log } = this.parts;
    const { db, keys } = shared.stores;
    const { port, lossWindowMs } = settings.cluster;
    readiness.require(() => tenures.isOpen);

    rmSync(LEDGER_SOCKET, { force: true });
    const ledger = ledgerService(
      shared.stores,
      membership.self.id,
      () => tenures.isOpen && membership.end("a shipment was fenced off"),
    );
    this.ledger = await serveRpc({
      address: { path: LEDGER_SOCKET },
      log,
      routes: (router) => router.service(LedgerService, ledger),
    });
    const marksBucket = !(await readSetting(db, "is-bucket-marked"));
    await whenStorageAnswers(this.parts.storage);
    await shipping.joinCluster({ clusterId: shared.databaseId, lossWindowMs, marksBucket });
    if (marksBucket) await agreeOn(db, "is-bucket-marked", true);

    const address = { host: membership.self.address, port };
    this.peerServer = await serveRpc({
      address,
      log,
      tls: this.peers.serverOptions,
      interceptors: [interceptor],
      routes: (router) => {
        router.service(PeerService, peerService({ locator, tenures, placements, sandboxes, shipping }));
        routes(this.routing(router, true));
      },
    }).catch((cause: unknown) => {
      throw new Error(
        `cannot listen on --cluster-address ${address.host} --cluster-port ${port}: ${messageOf(cause)}`,
        { cause },
      );
    });

    const { signal } = this.stopping;
    const upkeep = new Upkeep({
      membership,
      placements,
      tenures,
      log,
      longestCallMs: settings.execMaxTimeoutMs,
    });
    const endRevoked = async (): Promise<void> => {
      const { hashes } = calls;
      for (const hash of hashes.length > 0 ? await keys.findMissing(hashes) : []) void calls.endAll(hash);
    };
    let failure: unknown;
    this.loops.push(
      repeat(
        RENEW_MS,
        signal,
        () => membership.beat().finally(() => readiness.review()),
        (error) => (failure = error),
      ),
      repeat(
        RENEW_MS,
        signal,
        () => upkeep.round(),
        (err) => log.debug({ err }, "upkeep waits"),
      ),
      repeat(REVOCATIONS_MS, signal, endRevoked, () => {}),
    );
    // After a reboot, the lease from before it may have to run out first.
    for (const deadlineMs = performance.now() + 2 * LEASE_MS; !tenures.isOpen; await delay(10))
      if (performance.now() > deadlineMs && !membership.term)
        throw new Error(`cannot join the cluster: ${messageOf(failure)}`);
  }

  /** What is added through it runs on the host that owns each call's namespace. */
  routing(inner: Routes, isFromPeer = false): Routes {
    const outer: Routes = {
      service: (service, handlers) => (
        inner.service(service, this.router.route(service, handlers, isFromPeer)),
        outer
      ),
    };
    return outer;
  }

  /** Its `job` runs only while this host is sure of what it owns. One host then removes the segments that nothing names. */
  daily(job: Job): Job {
    return async (signal, doesShared) => {
      const { term } = this.membership;
      if (!term || !this.tenures.isOpen) throw noLease();
      const running = either(signal, term.signal);
      await job(running.signal, doesShared).finally(() => running.end());
      if (doesShared) await this.shipping.sweepSegments({}, { signal });
    };
  }

  /** As the public port's. */
  async closePort(): Promise<void> {
    await this.peerServer?.close(DRAIN_MS);
  }

  /** Call once nothing can change a namespace. The lease is left to run out, so a quick restart keeps all that it owns. */
  async stop(): Promise<void> {
    await this.shipping
      .settle({ namespace: {} }, { timeoutMs: LAST_SHIPMENTS_MS })
      .catch((error: unknown) => {
        this.parts.log.warn({ cause: messageOf(error) }, "this host stops with changes that are not shipped");
      });
    this.stopping.abort();
    this.membership.end(undefined);
    await Promise.all([this.ledger?.close(0), ...this.loops]);
    this.membership.end(undefined);
    await this.leases.close();
  }
}
