import { setTimeout as delay } from "node:timers/promises";
import { ConnectError, type Client } from "@connectrpc/connect";
import type { ShippingService } from "../../proto/gen/troved/storage/v1/shipping_pb.js";
import { reasonOf, refusal } from "../../proto/wire/errors.js";
import type { Logger } from "../../proto/wire/log.js";
import { messageOf } from "../../proto/wire/message.js";
import { Turns } from "../../proto/wire/turns.js";
import { namespaceKey } from "../exec/mount-session.js";
import type { PostgresSandboxStore } from "../long-lived/postgres-sandbox-store.js";
import type { Sandboxes } from "../long-lived/sandboxes.js";
import { noLease, type Membership, type Term } from "./membership.js";
import { DOCUMENTS, type Place, type Placement, type Placements } from "./placements.js";
import { Tenure } from "./tenure.js";

const RETRY_MS = 250;

/** The daemon's side of serving a workspace's documents. */
export interface DocumentHost {
  adopt(workspaceId: string, fence: number): Promise<void>;
  /** One workspace, or all. Resolves when nothing more is done for it here. */
  release(workspaceId?: string): Promise<void>;
  /** Removes the indexes that were made under any other fence. */
  keepOnly(fences: number[]): Promise<void>;
}

export interface TenureParts {
  membership: Membership;
  placements: Placements;
  shipping: Client<typeof ShippingService>;
  sandboxStore: PostgresSandboxStore;
  sandboxes: Sandboxes;
  documents: DocumentHost;
  log: Logger;
}

export interface Parting {
  /** Without one, it is forgotten if it is empty, and otherwise stays. */
  hostId?: string;
  /** For the calls under way. Past it, it stays, unless they are to be cut off. */
  patienceMs: number;
  cutsOff?: boolean;
  /** Runs once nothing can change it and all is shipped. It stays if this throws. */
  check?(): Promise<void>;
}

/** What this host owns in its present term. A place's coming and going take turns. */
export class Tenures {
  private held = new Map<string, Tenure>();
  /** The term in which the store has been checked against the database. */
  private checked?: Term;
  private readonly turns = new Turns();

  constructor(private readonly parts: TenureParts) {
    const { membership, sandboxes, documents } = parts;
    membership.on("began", (term) => void this.open(term));
    membership.on("ended", () => {
      for (const tenure of this.held.values()) {
        tenure.isOver = true;
        tenure.cutOff(noLease());
      }
      this.held = new Map();
      sandboxes.hold(true);
      void documents.release();
    });
  }

  get isOpen(): boolean {
    return this.checked !== undefined && this.checked === this.parts.membership.term;
  }

  get all(): Tenure[] {
    return [...this.held.values()];
  }

  /** Throws if this host may serve nothing now. */
  find(place: Place): Tenure | undefined {
    this.requireTerm();
    return this.held.get(namespaceKey(place));
  }

  isCurrent(tenure: Tenure): boolean {
    return this.isOpen && !tenure.isOver;
  }

  /** Gets a place ready if the database says that it is this host's. */
  async acquire(place: Place): Promise<void> {
    const { placements, membership, sandboxStore, sandboxes, shipping, documents } = this.parts;
    const [term, key] = [this.requireTerm(), namespaceKey(place)];
    await this.turns.take(key, async () => {
      term.signal.throwIfAborted();
      const found = this.held.has(key) ? undefined : await placements.find(place);
      if (found?.host.id !== membership.self.id) return;
      term.signal.throwIfAborted();
      if (place.name === DOCUMENTS) {
        await documents.adopt(place.workspaceId, found.fence);
      } else {
        const records = await sandboxStore.list({ workspaceId: place.workspaceId, namespace: place.name });
        const holding = {
          namespace: namespaceOf(place),
          fence: BigInt(found.fence),
          stamp: BigInt(found.stamp),
        };
        await shipping.adopt(
          { holding, isLocal: found.isPinned, sandboxIds: records.map(({ id }) => id) },
          term,
        );
        await sandboxes.recover(records);
      }
      term.signal.throwIfAborted();
      this.held.set(key, new Tenure(place, found.fence));
    });
  }

  /** Resolves when the place's changes are shipped, but for those of the last `withinMs`. */
  async settle(tenure: Tenure, withinMs: number, signal: AbortSignal): Promise<void> {
    try {
      await this.parts.shipping.settle({ namespace: namespaceOf(tenure), withinMs }, { signal });
      tenure.isBehind = false;
    } catch (error) {
      tenure.isBehind ||= error instanceof ConnectError && reasonOf(error) === "unavailable";
      throw error;
    }
  }

  /** Gives a place away with all that it has. Returns whether it is gone. */
  async part(tenure: Tenure, parting: Parting): Promise<boolean> {
    const term = this.requireTerm();
    if (tenure.leaving) return false;
    const leaving = this.turns.take(namespaceKey(tenure), () => this.leave(tenure, term, parting));
    tenure.leaving = leaving.then(
      () => (tenure.leaving = undefined),
      () => (tenure.leaving = undefined),
    );
    return leaving;
  }

  private requireTerm(): Term {
    if (!this.isOpen) throw noLease();
    return this.checked!;
  }

  private async leave(tenure: Tenure, term: Term, parting: Parting): Promise<boolean> {
    const { placements, shipping, sandboxes, documents } = this.parts;
    const { signal } = term;
    if (parting.cutsOff) tenure.cutOff(refusal("unavailable", "the host is being drained"));
    if (tenure.isOver || !(await tenure.quiet(parting.patienceMs))) return false;
    if (tenure.name !== DOCUMENTS) await this.settle(tenure, 0, signal);
    await parting.check?.();

    // If it stays after all, its next call takes it up afresh.
    signal.throwIfAborted();
    tenure.isOver = true;
    this.held.delete(namespaceKey(tenure));
    if (tenure.name === DOCUMENTS) {
      await documents.release(tenure.workspaceId);
    } else {
      await sandboxes.release(tenure);
      await this.settle(tenure, 0, signal);
    }
    // To serve it again while the outcome is unknown could make two owners.
    const isGone = await this.insist(term, () => placements.release(tenure, term.number, parting.hostId));
    if (isGone && tenure.name !== DOCUMENTS)
      await this.insist(term, () => shipping.evict({ namespace: namespaceOf(tenure) }));
    return isGone;
  }

  /** Never rejects. */
  private async open(term: Term): Promise<void> {
    try {
      await this.insist(term, () => this.turns.idle().then(() => this.reconcile(term)));
      this.checked = term;
      this.parts.sandboxes.hold(false);
      this.parts.log.info({ term: term.number, namespaces: this.held.size }, "this host has its lease");
    } catch {
      // The term is over, and the next one starts afresh.
    }
  }

  /** Nothing is taken from a host during its term, so what it owns now is all that can be relied on. */
  private async reconcile(term: Term): Promise<void> {
    const { placements, shipping, sandboxStore, sandboxes, documents, log } = this.parts;
    const [{ holdings }, placed] = await Promise.all([
      shipping.listHoldings({}, term),
      placements.listHere(),
    ]);
    const byKey = new Map<string, Placement>(placed.map((placement) => [namespaceKey(placement), placement]));
    const kept = new Map<string, Tenure>();
    const lost: Place[] = [];
    for (const { namespace, fence, stamp } of holdings) {
      const placement = byKey.get(namespaceKey(namespace!));
      if (placement?.fence === Number(fence) && placement.stamp <= stamp)
        kept.set(namespaceKey(placement), new Tenure(placement, placement.fence));
      else lost.push(namespace!);
    }
    const isKept = ({ workspaceId, namespace: name }: { workspaceId: string; namespace: string }): boolean =>
      kept.has(namespaceKey({ workspaceId, name }));
    await sandboxes.abandon((record) => !isKept(record));
    if (lost.length > 0)
      log.warn({ count: lost.length }, "namespaces went to other hosts while this one was away");
    for (const some of batches(lost))
      await Promise.all(some.map((place) => shipping.evict({ namespace: namespaceOf(place) }, term)));
    await sandboxes.recover((await sandboxStore.listPlacedHere()).filter(isKept));
    await documents.keepOnly(placed.filter(({ name }) => name === DOCUMENTS).map(({ fence }) => fence));
    term.signal.throwIfAborted();
    this.held = kept;
  }

  /** Tries until it works, or the term ends. */
  private async insist<T>({ signal }: Term, work: () => Promise<T>): Promise<T> {
    for (let logged = ""; ; await delay(RETRY_MS, null, { signal })) {
      try {
        signal.throwIfAborted();
        return await work();
      } catch (error) {
        signal.throwIfAborted();
        if (logged !== messageOf(error))
          this.parts.log.warn({ cause: (logged = messageOf(error)) }, "a change of ownership waits");
      }
    }
  }
}

export const namespaceOf = ({ workspaceId, name }: Place): Place => ({ workspaceId, name });

export function* batches<T>(items: T[], size = 16): Generator<T[]> {
  for (let at = 0; at < items.length; at += size) yield items.slice(at, at + size);
}
