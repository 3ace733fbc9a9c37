import { EventEmitter, once } from "node:events";
import { setTimeout as delay } from "node:timers/promises";
import { refusal } from "../../proto/wire/errors.js";
import type { Actor, Happening, Report } from "../../proto/wire/events.js";
import { KiB, MiB } from "../../proto/wire/limits.js";
import { nowUs } from "../../proto/wire/microseconds.js";
import { keyOf as namespaceKeyOf, type NamespaceName, type Observer } from "../namespaces/namespaces.js";
import type { Bytes } from "../store/bytes.js";
import type { Store } from "../store/store.js";
import type { Table } from "../store/table.js";

/** The daemon logs each batch in one transaction, during which it serves no call. */
const BATCH_BYTES = 32 * KiB;
/** Past this backlog a command that reports many files waits, so that it delays the events of others little. */
const BULK_BACKLOG_BYTES = 256 * KiB;

/** Lets the answers that waited for the same commit reach their callers first. */
const YIELD_MS = 1;

/** What fits in one message with room to spare. */
const SHIPMENT_BYTES = 8 * MiB;

const keyOf = (timeUs: number): Bytes => `${timeUs}`.padStart(16, "0");

interface Waiting {
  timeUs: number;
  bytes: number;
  namespaceKey: Bytes;
}

/** Events that are committed with the changes that they report, and kept until the daemon has logged them. */
export class Outbox {
  /** In a cluster, reports leave with their namespace's shipments, and `take` is not called. */
  observer?: Pick<Observer, "admits" | "changed">;
  private readonly table: Table;
  /** What the table holds, oldest first. */
  private waiting: Waiting[] = [];
  backlogBytes = 0;
  private lastUs: number;
  private isLastStaged = true;
  private lastWrite = 0;
  private readonly kept = { holders: 0, timesUs: [] as number[] };
  private readonly changes = new EventEmitter().setMaxListeners(0);

  constructor(
    private readonly store: Store,
    private readonly clockUs = nowUs,
  ) {
    this.table = store.db.tables.outbox;
    this.lastUs = Number(store.db.tables.meta.get("last-report")?.toString() ?? 0);
    for (const key of this.table.scan()) {
      const value = this.table.get(key)!;
      const { workspaceId, namespace } = JSON.parse(value.toString()) as Report;
      this.track({
        timeUs: Number(key),
        bytes: value.length,
        namespaceKey: namespaceKeyOf({ workspaceId, name: namespace! }),
      });
    }
  }

  /** The position of the latest report that the daemon has yet to confirm, or 0. */
  get endUs(): number {
    return this.waiting.at(-1)?.timeUs ?? 0;
  }

  /** Whether commands that report many files are waiting for room. */
  get isCrowded(): boolean {
    return this.backlogBytes > BULK_BACKLOG_BYTES;
  }

  /** For work that could go on for ever while the daemon logs nothing. Deletions never ask, as they free the disk. */
  requireRoom(): void {
    if (this.backlogBytes < this.store.space.headroomBytes / 4) return;
    throw refusal("unavailable", "too many events are waiting to be logged; the server's disk may be full");
  }

  /** Call in the same turn as the change. */
  add({ workspaceId, name }: NamespaceName, by: Actor | undefined, ...happenings: Happening[]): void {
    const namespaceKey = namespaceKeyOf({ workspaceId, name });
    if (this.observer?.admits(namespaceKey) === false) return;
    const timeUs = (this.lastUs = Math.max(this.clockUs(), this.lastUs + 1));
    const actor = by && { keyId: by.keyId, keyName: by.keyName };
    const report: Report = { workspaceId, namespace: name, actor, timeUs, happenings };
    const value = Buffer.from(JSON.stringify(report));
    this.table.put(keyOf(timeUs), value);
    this.track({ timeUs, bytes: value.length, namespaceKey });
    this.observer?.changed(namespaceKey);
    this.isLastStaged = false;
    this.store.stageLater(this);
    this.lastWrite = this.store.db.writeCount;
    this.changes.emit("added");
  }

  /** Resolves when all that was added is durable. */
  sync(): Promise<void> {
    return this.store.db.sync(this.lastWrite);
  }

  /** Resolves when the daemon has nearly caught up, or at once if the disk is too full for it to do so. */
  async roomForBulk(): Promise<void> {
    const { space, closing } = this.store;
    while (this.isCrowded && space.availableBytes > 0) {
      const recheck = setTimeout(() => this.changes.emit("dropped"), 1000);
      await once(this.changes, "dropped", { signal: closing }).finally(() => clearTimeout(recheck));
    }
  }

  /** Drops the reports up to `afterUs`, and waits for later ones to be durable. */
  async take(afterUs: number, signal: AbortSignal): Promise<string[]> {
    this.drop(afterUs);
    // A store that was put back from an older copy must not give out positions that the daemon has passed.
    this.lastUs = Math.max(this.lastUs, afterUs);
    if (this.waiting.length === 0) await once(this.changes, "added", { signal });
    const { endUs } = this;
    await this.sync();
    await delay(YIELD_MS);
    const reports: string[] = [];
    let bytes = 0;
    for (const report of this.waiting) {
      if (report.timeUs > endUs || bytes >= BATCH_BYTES) break;
      reports.push(this.table.get(keyOf(report.timeUs))!.toString());
      bytes += report.bytes;
    }
    return reports;
  }

  /** Until the returned function is called, reports stay in the table. A copy of it then fits an earlier copy of the log. */
  keepHandedOver(): () => void {
    this.kept.holders++;
    return () => {
      if (--this.kept.holders > 0) return;
      for (const timeUs of this.kept.timesUs.splice(0)) this.table.delete(keyOf(timeUs));
    };
  }

  stage(): void {
    if (!this.isLastStaged) this.store.db.tables.meta.put("last-report", Buffer.from(`${this.lastUs}`));
    this.isLastStaged = true;
  }

  hasReportsOf(key: Bytes): boolean {
    return this.waiting.some(({ namespaceKey }) => namespaceKey === key);
  }

  /** One namespace's oldest reports, and the position of the last of them. */
  reportsOf(key: Bytes): { texts: string[]; throughUs: number } {
    const found = { texts: [] as string[], throughUs: 0 };
    let total = 0;
    for (const { timeUs, bytes } of this.waiting.filter(({ namespaceKey }) => namespaceKey === key)) {
      if ((total += bytes) > SHIPMENT_BYTES) break;
      found.texts.push(this.table.get(keyOf((found.throughUs = timeUs)))!.toString());
    }
    return found;
  }

  dropOf(key: Bytes, throughUs: number): void {
    const isDue = ({ namespaceKey, timeUs }: Waiting): boolean => namespaceKey === key && timeUs <= throughUs;
    const due = this.waiting.filter(isDue);
    this.waiting = this.waiting.filter((report) => !isDue(report));
    this.forget(due);
  }

  private track(report: Waiting): void {
    this.waiting.push(report);
    this.backlogBytes += report.bytes;
  }

  private drop(throughUs: number): void {
    const kept = this.waiting.findIndex(({ timeUs }) => timeUs > throughUs);
    this.forget(this.waiting.splice(0, kept < 0 ? Infinity : kept));
  }

  private forget(reports: Waiting[]): void {
    for (const { timeUs, bytes } of reports) {
      if (this.kept.holders > 0) this.kept.timesUs.push(timeUs);
      else this.table.delete(keyOf(timeUs));
      this.backlogBytes -= bytes;
    }
    this.changes.emit("dropped");
  }
}
