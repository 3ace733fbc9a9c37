import type { AdoptRequest } from "../../proto/gen/troved/storage/v1/shipping_pb.js";
import { refusal } from "../../proto/wire/errors.js";
import { holdsOwnFiles, ownFilesOf } from "../../proto/wire/own-files.js";
import { Turns } from "../../proto/wire/turns.js";
import { keyOf, nameOf, type NamespaceName, type Observer } from "../namespaces/namespaces.js";
import { required } from "../rpc.js";
import type { Bytes } from "../store/bytes.js";
import type { Aside } from "./aside.js";
import { LIVE, sandboxIdOf } from "./contents.js";
import { shippedOf } from "./encode.js";
import { newChain, type Holding } from "./holdings.js";
import { Replay } from "./replay.js";
import type { Yard } from "./shipment.js";
import { Shipper, type Dock } from "./shipper.js";
import { Slots } from "./slots.js";

const AT_ONCE = { shipments: 64, compactions: 2, downloads: 8 };

/** The holdings of a store that is in a cluster: how they come, are kept shipped, and go. */
export class Shipping implements Observer {
  private readonly dock: Dock;
  private readonly shippers = new Map<Bytes, Shipper>();
  /** The holding of each sandbox's own files that this process has opened. */
  private readonly homes = new Map<Bytes, Bytes>();
  private readonly downloads = new Slots(AT_ONCE.downloads);
  private readonly turns = new Turns();
  private isStopped = false;

  constructor(
    readonly yard: Yard,
    private readonly aside: Aside,
    lossWindowMs: number,
  ) {
    const [shipments, compactions] = [new Slots(AT_ONCE.shipments), new Slots(AT_ONCE.compactions)];
    this.dock = { ...yard, lossWindowMs, shipments, compactions };
    for (const key of [...yard.store.db.tables.unshipped.scan()]) this.changed(key);
  }

  set lossWindowMs(ms: number) {
    this.dock.lossWindowMs = ms;
  }

  /** How many holdings have changes to ship, and the age of the oldest. */
  get backlog(): { count: number; ageMs: number } {
    const ages = [...this.shippers.values()]
      .map(({ oldestMs }) => performance.now() - oldestMs)
      .filter((ms) => ms >= 0);
    return { count: ages.length, ageMs: ages.reduce((a, b) => Math.max(a, b), 0) };
  }

  admits(key: Bytes): boolean {
    return this.yard.holdings.has(this.homes.get(key) ?? key);
  }

  changed(changedKey: Bytes): void {
    const key = this.homes.get(changedKey) ?? changedKey;
    if (this.isStopped || !this.admits(key)) return;
    if (!this.shippers.has(key))
      this.shippers.set(key, new Shipper(this.dock, key, () => this.shippers.delete(key)));
    this.shippers.get(key)!.noteChange();
  }

  async synced(key: Bytes): Promise<void> {
    await this.shippers.get(this.homes.get(key) ?? key)?.settle(this.dock.lossWindowMs);
  }

  /** A fork that has shipped nothing begins with its parent's segments, so that it costs the same at any size. */
  forked(key: Bytes, parentKey: Bytes): void {
    const { holdings } = this.yard;
    const [own, parent] = [holdings.records.get(key), holdings.records.get(parentKey)];
    const live = parent?.versions[LIVE];
    if (!live || parent.parent || own?.sequence !== 0 || this.shippers.get(key)?.isSending) return;
    const from = { name: nameOf(parentKey).name, chain: parent.chain };
    holdings.update(key, {
      ...newChain(),
      versions: { [LIVE]: live },
      sequence: parent.sequence,
      parent: from,
    });
  }

  lodged(home: NamespaceName, sandboxId: string, isThere: boolean): void {
    const { holdings } = this.yard;
    const [key, ownKey] = [keyOf(home), keyOf(ownFilesOf(home.workspaceId, sandboxId))];
    const others = holdings.records.get(key)?.sandboxIds.filter((id) => id !== sandboxId);
    if (!others) return;
    holdings.update(key, { sandboxIds: isThere ? [...others, sandboxId] : others });
    if (isThere) this.homes.set(ownKey, key);
    else this.homes.delete(ownKey);
    this.changed(key);
  }

  /** An empty name or workspace stands for all. */
  async settle(scope: NamespaceName, withinMs: number, signal?: AbortSignal): Promise<void> {
    const isIn = (key: Bytes): boolean => !scope.workspaceId || nameOf(key).workspaceId === scope.workspaceId;
    const keys = scope.name ? [keyOf(scope)] : [...this.shippers.keys()].filter(isIn);
    if (scope.name && !this.admits(keys[0]!)) throw moved();
    await Promise.all(keys.flatMap((key) => this.shippers.get(key)?.settle(withinMs, signal) ?? []));
  }

  adopt({ holding, isLocal, sandboxIds }: AdoptRequest, signal: AbortSignal): Promise<void> {
    const { store, holdings } = this.yard;
    const home = required(required(holding).namespace);
    const [key, fence, stamp] = [keyOf(home), Number(holding!.fence), Number(holding!.stamp)];
    if (holdsOwnFiles(home.workspaceId))
      throw refusal("invalid_argument", "a sandbox's own files go with its namespace");
    return this.turns.take(key, async () => {
      const old = holdings.records.get(key);
      if (old?.fence === fence && old.stamp >= stamp) return;
      if (old) await this.remove(key, old);
      const fresh = {
        ...newChain(),
        fence,
        stamp,
        isInDoubt: isLocal,
        sandboxIds,
        reviewedAtMs: store.now(),
      };
      if (isLocal) {
        if (this.yard.contents.itemsOf(home, fresh).length === 0)
          throw refusal(
            "damaged",
            "the namespace was imported from this host, which has lost it before it was shipped",
          );
        holdings.put(key, fresh);
        this.changed(key);
      } else {
        await this.download(home, fresh, signal);
      }
    });
  }

  evict(home: NamespaceName): Promise<void> {
    const key = keyOf(home);
    return this.turns.take(key, async () => {
      const holding = this.yard.holdings.records.get(key);
      if (holding) await this.remove(key, holding);
    });
  }

  /** What is not shipped by now is shipped after the next start. */
  stop(): void {
    this.isStopped = true;
    for (const shipper of this.shippers.values())
      shipper.stop(refusal("unavailable", "the storage node is stopping"));
  }

  private async download(home: NamespaceName, fresh: Holding, signal: AbortSignal): Promise<void> {
    const { store, depot, holdings, contents } = this.yard;
    const { segments, end } = await depot.ledger.listSegments({ namespace: home }, { signal });
    const replay = new Replay(store);
    try {
      if (segments.length > 0) {
        await this.downloads.with(1, async () => {
          for await (const segment of depot.download(segments, signal)) await replay.apply(segment, signal);
        });
      }
      const items = replay.items();
      const sandboxIds = items.flatMap(({ name }) => sandboxIdOf(name) ?? []);
      const point = segments.length > 0 && { chain: end!.chain, sequence: Number(end!.sequence) };
      // Only an import that was cut off leaves one, and this is not the host that it was imported from.
      if (contents.itemsOf(home, { ...fresh, sandboxIds }).length > 0)
        throw refusal("conflict", "this host has a namespace of that name from before the cluster");
      store.atomically(() => {
        holdings.put(keyOf(home), { ...fresh, ...point, ...shippedOf(items), sandboxIds });
        contents.install(home, items);
      });
    } finally {
      replay.close();
    }
  }

  /** All of it is one step, so that a crash leaves the holding, or what is set aside of it. */
  private async remove(key: Bytes, holding: Holding): Promise<void> {
    const { store, holdings, contents, outbox } = this.yard;
    const home = nameOf(key);
    const items = contents.itemsOf(home, holding);
    this.shippers.get(key)?.stop(moved());
    this.shippers.delete(key);
    this.aside.keep(home, items, holding);
    holdings.put(key, undefined);
    store.db.tables.unshipped.delete(key);
    outbox.dropOf(key, Infinity);
    for (const id of holding.sandboxIds) this.homes.delete(keyOf(ownFilesOf(home.workspaceId, id)));
    await Promise.all([contents.remove(home, holding.sandboxIds), store.db.sync()]);
  }
}

const moved = (): Error => refusal("unavailable", "the namespace has moved to another host");
