import { setMaxListeners } from "node:events";
import { setImmediate as nextTurn } from "node:timers/promises";
import { refusal } from "../../proto/wire/errors.js";
import { nameOf } from "../namespaces/namespaces.js";
import type { Bytes } from "../store/bytes.js";
import { Shipment, type Yard } from "./shipment.js";
import type { Slots } from "./slots.js";

/** Shipments that nobody waits for are this far apart at most, which makes one object of a burst of changes. */
const INTERVAL_MAX_MS = 1000;
/** How long the bucket or the ledger may fail before those who wait are refused. */
const PATIENCE_MS = 2000;
const REST_AFTER_FAILURE_MS = 5000;
const NOTHING = Buffer.alloc(0);

export interface Dock extends Yard {
  lossWindowMs: number;
  shipments: Slots;
  compactions: Slots;
}

/** Ships one holding's changes, one shipment at a time. It exists from a change until all is shipped and quiet. */
export class Shipper {
  /** When the oldest change was made that is in no shipment yet, and the oldest in the one under way. */
  private waitingSinceMs = Infinity;
  private sendingSinceMs = Infinity;
  private readonly waiters = new Set<{ throughMs: number; finish(error?: Error): void }>();
  private readonly stopping = new AbortController();
  private wake = (): void => {};
  private isCompacting = false;

  constructor(
    private readonly dock: Dock,
    private readonly key: Bytes,
    private readonly onIdle: () => void,
  ) {
    setMaxListeners(0, this.stopping.signal);
    void this.run();
  }

  /** When the oldest change that is not shipped was made, by `performance.now`. */
  get oldestMs(): number {
    return Math.min(this.waitingSinceMs, this.sendingSinceMs);
  }

  get isSending(): boolean {
    return this.sendingSinceMs < Infinity;
  }

  /** Call in the same commit as the change. */
  noteChange(): void {
    if (this.oldestMs === Infinity) this.dock.store.db.tables.unshipped.put(this.key, NOTHING);
    this.waitingSinceMs = Math.min(this.waitingSinceMs, performance.now());
    if (this.dock.outbox.isCrowded) this.wake();
  }

  /** Resolves when all changes that are older than `withinMs` now are shipped. */
  async settle(withinMs: number, signal?: AbortSignal): Promise<void> {
    const throughMs = performance.now() - withinMs;
    if (this.oldestMs > throughMs) return;
    await new Promise<void>((resolve, reject) => {
      const check = (): void => {
        if (signal?.aborted) waiter.finish(signal.reason as Error);
        for (const { sinceMs, cause } of this.dock.depot.outages.values())
          if (performance.now() - sinceMs > PATIENCE_MS)
            waiter.finish(refusal("unavailable", `changes cannot be shipped: ${cause.rawMessage}`));
      };
      const timer = setInterval(check, 100);
      const waiter = {
        throughMs,
        finish: (error?: Error): void => {
          clearInterval(timer);
          this.waiters.delete(waiter);
          if (error) reject(error);
          else resolve();
        },
      };
      this.waiters.add(waiter);
      this.wake();
    });
  }

  stop(reason: Error): void {
    this.stopping.abort(reason);
    for (const waiter of this.waiters) waiter.finish(reason);
    this.wake();
  }

  private async run(): Promise<void> {
    const { signal } = this.stopping;
    const { store, shipments, lossWindowMs, outbox } = this.dock;
    const intervalMs = Math.min(lossWindowMs / 5, INTERVAL_MAX_MS) || INTERVAL_MAX_MS;
    // The change that made this shipper may be in the middle of its step.
    await nextTurn();
    while (!signal.aborted && (this.oldestMs < Infinity || this.isCompacting)) {
      let restMs = intervalMs;
      try {
        if (this.oldestMs < Infinity) await shipments.with(1, () => this.ship());
        for (const waiter of this.waiters) if (waiter.throughMs < this.oldestMs) waiter.finish();
      } catch (err) {
        if (signal.aborted) return;
        const { workspaceId: workspace_id, name: namespace } = nameOf(this.key);
        store.log.error({ err, workspace_id, namespace }, "a namespace cannot be shipped");
        for (const waiter of this.waiters) waiter.finish(err as Error);
        restMs = REST_AFTER_FAILURE_MS;
      }
      const isUrgent =
        this.waiters.size > 0 || (outbox.isCrowded && this.oldestMs < Infinity && restMs === intervalMs);
      if (!isUrgent) await this.rest(restMs);
    }
    if (!signal.aborted) this.onIdle();
  }

  private async rest(ms: number): Promise<void> {
    let timer: NodeJS.Timeout | undefined;
    await new Promise<void>((resolve) => (timer = setTimeout((this.wake = resolve), ms)));
    clearTimeout(timer);
  }

  private async ship(): Promise<void> {
    const { store, compactions, outbox } = this.dock;
    const { signal } = this.stopping;
    signal.throwIfAborted();
    const shipment = new Shipment(this.dock, this.key, signal);
    [this.sendingSinceMs, this.waitingSinceMs] = [this.waitingSinceMs, Infinity];
    try {
      await shipment.send();
      // There were more events than one shipment takes.
      if (this.waitingSinceMs === Infinity && outbox.hasReportsOf(this.key))
        this.waitingSinceMs = this.sendingSinceMs;
    } catch (error) {
      this.waitingSinceMs = this.sendingSinceMs;
      shipment.close();
      throw error;
    } finally {
      this.sendingSinceMs = Infinity;
    }
    if (this.oldestMs === Infinity) store.db.tables.unshipped.delete(this.key);
    if (!shipment.wantsReview || this.isCompacting) return shipment.close();
    this.isCompacting = true;
    void compactions
      .with(1, () => shipment.compact())
      .catch(
        (err: unknown) =>
          signal.aborted || store.log.warn({ err }, "a namespace's segments stay as they are"),
      )
      .finally(() => {
        this.isCompacting = false;
        if (!store.closing.aborted) shipment.close();
      });
  }
}
