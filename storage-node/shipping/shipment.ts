import { RecordShipmentResponse_Outcome as Outcome } from "../../proto/gen/troved/storage/v1/ledger_pb.js";
import { refusal } from "../../proto/wire/errors.js";
import type { Outbox } from "../events/outbox.js";
import { describeNamespace } from "../history/history-service.js";
import { nameOf, type NamespaceName } from "../namespaces/namespaces.js";
import type { Bytes } from "../store/bytes.js";
import type { Store } from "../store/store.js";
import { joinable, needsNewBase, REVIEW } from "./compaction.js";
import { LIVE, type Contents, type Item } from "./contents.js";
import type { Depot } from "./depot.js";
import { encodeChanges, shippedOf } from "./encode.js";
import { newChain, type Holding, type Holdings } from "./holdings.js";

/** What all shipments share. */
export interface Yard {
  store: Store;
  holdings: Holdings;
  contents: Contents;
  outbox: Outbox;
  depot: Depot;
}

/** A holding as it was at one instant, with the events up to then. Its roots are held until `close`. */
export class Shipment {
  /** The chain may be worth shortening. */
  wantsReview = false;
  private readonly home: NamespaceName;
  private readonly items: Item[];
  private readonly reports: ReturnType<Outbox["reportsOf"]>;
  private readonly holds: (() => void)[];
  private holding: Holding;

  /** `signal` aborts when the holding is evicted. Nothing is written to the store after that. */
  constructor(
    private readonly yard: Yard,
    private readonly key: Bytes,
    private readonly signal: AbortSignal,
  ) {
    this.home = nameOf(key);
    this.holding = yard.holdings.records.get(key)!;
    this.items = yard.contents.itemsOf(this.home, this.holding);
    this.reports = yard.outbox.reportsOf(key);
    const versions = [...this.items.map(({ version }) => version), ...Object.values(this.holding.versions)];
    this.holds = versions.map(({ root }) => yard.store.nodes.hold(root));
  }

  /** Resolves when the bucket has it and the ledger says so. */
  async send(): Promise<void> {
    const { store, depot, outbox } = this.yard;
    const { home, items, reports, signal } = this;
    // A namespace that is deleted leaves nothing in the bucket.
    if (items.length === 0 && this.holding.sequence > 0) this.update({ ...newChain(), isInDoubt: true });
    const { fence, chain, sequence, parent, isInDoubt, stamp } = this.holding;
    // The store is never behind the bucket, so after a crash it is the one to believe.
    this.update({ stamp: stamp + 1, isInDoubt: true });
    const [segments] = await Promise.all([
      depot.upload(home, sequence + 1, encodeChanges(store, this.holding, items, signal), signal),
      store.db.sync(),
    ]);
    if (segments.length === 0 && reports.texts.length === 0 && !isInDoubt) return this.update({ isInDoubt });

    const live = items.find(({ name }) => name === LIVE);
    const request = {
      ...{
        namespace: home,
        fence: BigInt(fence),
        stamp: BigInt(stamp + 1),
        segments,
        reports: reports.texts,
      },
      after: { chain, sequence: BigInt(sequence) },
      parent: parent?.name,
      parentPoint: parent && { chain: parent.chain, sequence: BigInt(sequence) },
      info:
        live && describeNamespace({ ...home, createdAtMs: live.about.createdAtMs!, version: live.version }),
    };
    const { outcome, unused } = await depot.persist("ledger", signal, () =>
      depot.ledger.recordShipment(request, { signal }),
    );
    void depot.discard(outcome === Outcome.RECORDED ? unused : segments.map(({ object }) => object));
    if (outcome === Outcome.NO_PARENT) {
      this.update(newChain());
      return this.send();
    }
    if (outcome !== Outcome.RECORDED) throw refusal("unavailable", "the namespace has moved to another host");

    this.update({
      ...shippedOf(items),
      sequence: sequence + Math.min(segments.length, 1),
      parent: undefined,
      isInDoubt: false,
    });
    outbox.dropOf(this.key, reports.throughUs);
    const isLarge = segments.some(({ bytes }) => bytes > REVIEW.bytes);
    const isOld = store.now() - this.holding.reviewedAtMs > REVIEW.ms;
    this.wantsReview = segments.length > 0 && (isLarge || isOld || (sequence + 1) % REVIEW.shipments === 0);
  }

  /** Shortens the chain up to this shipment. Later ones may be sent meanwhile. */
  async compact(): Promise<void> {
    const { store, depot } = this.yard;
    const { home, items, signal } = this;
    const { fence, chain, sequence, reviewedAtMs } = this.holding;
    // Or after a crash the next shipment would follow a point that is gone.
    await store.db.sync();
    const listing = await depot.ledger.listSegments({ namespace: home }, { signal });
    if (listing.end?.chain !== chain) return;
    const segments = listing.segments.filter((segment) => segment.sequence <= sequence);
    const isHourly = store.now() - reviewedAtMs > REVIEW.ms;
    if (isHourly) this.update({ reviewedAtMs: store.now() });
    const isBase = needsNewBase(segments, listing.baseSequence, items, isHourly);
    const removed = isBase ? segments : joinable(segments, listing.baseSequence);
    if (removed.length === 0) return;
    const added = isBase
      ? await depot.upload(home, sequence, encodeChanges(store, newChain(), items, signal), signal)
      : [await depot.join(home, removed, signal)];
    const request = {
      namespace: home,
      fence: BigInt(fence),
      removed: removed.map(({ object }) => object),
      added,
      isBase,
    };
    await depot.discard((await depot.ledger.replaceSegments(request, { signal })).unused);
  }

  close(): void {
    for (const release of this.holds.splice(0)) release();
  }

  private update(fields: Partial<Holding>): void {
    this.signal.throwIfAborted();
    this.holding = this.yard.holdings.update(this.key, fields);
  }
}
