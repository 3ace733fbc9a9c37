import { createClient, type ServiceImpl } from "@connectrpc/connect";
import { LedgerService } from "../../proto/gen/troved/storage/v1/ledger_pb.js";
import type { JoinClusterRequest, ShippingService } from "../../proto/gen/troved/storage/v1/shipping_pb.js";
import { refusal } from "../../proto/wire/errors.js";
import { LEDGER_SOCKET } from "../../proto/wire/role.js";
import { connectTo } from "../../proto/wire/transport.js";
import type { Outbox } from "../events/outbox.js";
import { nameOf, type Namespaces } from "../namespaces/namespaces.js";
import { required } from "../rpc.js";
import type { S3Client } from "../s3/client.js";
import { JsonTable } from "../store/table.js";
import type { Aside } from "./aside.js";
import type { Contents } from "./contents.js";
import { Depot } from "./depot.js";
import { Holdings } from "./holdings.js";
import { Shipping } from "./shipping.js";

interface Parts {
  namespaces: Namespaces;
  contents: Contents;
  outbox: Outbox;
  aside: Aside;
  s3?: S3Client;
}

interface Membership {
  clusterId: string;
  lossWindowMs: number;
  /** The digest of the settings with which the cluster's mark was last seen in the bucket. */
  bucket?: string;
}

/** Whether the store is in a cluster, which it learns from its daemon and then remembers. */
export class Member {
  shipping?: Shipping;
  private readonly meta: JsonTable<Membership>;

  constructor(private readonly parts: Parts) {
    this.meta = new JsonTable(parts.namespaces.store.db.tables.meta);
  }

  /** Call before the first change. */
  async resume(): Promise<void> {
    const known = this.meta.get("cluster");
    if (known) await this.join({ ...known, marksBucket: false });
  }

  service(copySnapshots: (signal: AbortSignal) => Promise<number>): ServiceImpl<typeof ShippingService> {
    const shipping = (): Shipping => {
      if (this.shipping) return this.shipping;
      throw refusal("unavailable", "the storage node has not joined the cluster yet");
    };
    return {
      joinCluster: (request) => this.join(request).then(() => ({})),
      listHoldings: () => ({
        holdings: Array.from(shipping().yard.holdings.records.scan(), ([key, { fence, stamp }]) => ({
          namespace: nameOf(key),
          fence: BigInt(fence),
          stamp: BigInt(stamp),
        })),
      }),
      adopt: (request, { signal }) =>
        shipping()
          .adopt(request, signal)
          .then(() => ({})),
      evict: ({ namespace }) =>
        shipping()
          .evict(required(namespace))
          .then(() => ({})),
      settle: ({ namespace, withinMs }, { signal }) =>
        shipping()
          .settle(required(namespace), withinMs, signal)
          .then(() => ({})),
      sweepSegments: async (_, { signal }) => ({
        removed: BigInt(await shipping().yard.depot.sweep(Date.now(), signal)),
      }),
      copySnapshots: async (_, { signal }) => ({ copied: BigInt(await copySnapshots(signal)) }),
    };
  }

  private async join({
    clusterId,
    lossWindowMs,
    marksBucket,
  }: Omit<JoinClusterRequest, "$typeName">): Promise<void> {
    const { s3, namespaces } = this.parts;
    const known = this.meta.get("cluster");
    if (!s3)
      throw refusal(
        "conflict",
        "this data directory belongs to a cluster, so its storage node needs --bucket-url",
      );
    if (known && known.clusterId !== clusterId)
      throw refusal("conflict", "the store belongs to another --database-url");
    const [mark, bucket] = [`clusters/${clusterId}`, this.meta.raw.get("bucket")?.toString()];
    if (marksBucket) await s3.put(mark, Buffer.from("This cluster keeps its namespaces under segments/.\n"));
    else if (known?.bucket !== bucket && !(await s3.read(mark)))
      throw refusal("conflict", "--bucket-url is not the bucket and prefix that the cluster uses");
    this.meta.put("cluster", { clusterId, lossWindowMs, bucket });
    if (this.shipping) this.shipping.lossWindowMs = lossWindowMs;
    else this.begin({ clusterId, lossWindowMs });
    await namespaces.store.db.sync();
  }

  private begin({ clusterId, lossWindowMs }: Membership): void {
    const { namespaces, contents, outbox, aside, s3 } = this.parts;
    const { store } = namespaces;
    const ledger = createClient(LedgerService, connectTo("daemon", { path: LEDGER_SOCKET }));
    const depot = new Depot(s3!, ledger, clusterId, store.log);
    this.shipping = new Shipping(
      { store, holdings: new Holdings(store), contents, outbox, depot },
      aside,
      lossWindowMs,
    );
    namespaces.observer = outbox.observer = this.shipping;
  }
}
