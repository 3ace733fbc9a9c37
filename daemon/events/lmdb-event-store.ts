import { EventEmitter } from "node:events";
import type { Database, Key, RootDatabase } from "lmdb";
import { EVENT_TYPES } from "../../proto/wire/event-types.js";
import { type LoggedEvent, type Report } from "../../proto/wire/events.js";
import { afterCommit, commit } from "../state/database.js";
import { mergeRuns } from "../state/merge.js";
import { eventsOf } from "./event-id.js";
import {
  DROP_BATCH,
  type EventQuery,
  type EventStore,
  type Extent,
  type Origin,
  type Scope,
} from "./event-store.js";

/** These two stand where a namespace would, and are no namespace's name. */
const ANY = "*";
const NONE = "!";

interface Head extends Extent {
  /** As `droppedUs`, for the events that left for their age alone. */
  expiredUs: number;
}

interface Tally {
  count: number;
  droppedUs: number;
}

/**
 * events          [workspace, time]                   -> the event, as JSON
 * event-index     [workspace, namespace, type, time]  -> nothing. Each event is also under the namespace ANY
 * event-heads     workspace                           -> Head
 * event-tallies   [workspace, namespace]              -> Tally, while it has events
 * event-sources   a storage node's name               -> its position
 */
export class LmdbEventStore implements EventStore {
  private readonly events: Database<LoggedEvent, [string, number]>;
  private readonly index: Database<null, Key[]>;
  private readonly heads: Database<Head, string>;
  private readonly tallies: Database<Tally, [string, string]>;
  private readonly sources: Database<number, string>;
  // The number of streams is bounded where they are opened.
  private readonly watchers = new EventEmitter().setMaxListeners(0);

  /** `onInsert` runs inside the transaction, with the events of one report. */
  constructor(
    private readonly database: RootDatabase,
    private readonly maxPerNamespace: number,
    private readonly onInsert: (origin: Origin, events: LoggedEvent[]) => void,
  ) {
    this.events = database.openDB({ name: "events", encoding: "json" });
    this.index = database.openDB({ name: "event-index" });
    this.heads = database.openDB({ name: "event-heads" });
    this.tallies = database.openDB({ name: "event-tallies" });
    this.sources = database.openDB({ name: "event-sources" });
  }

  append(report: Report): Promise<LoggedEvent[]> {
    return commit(this.database, () => this.insert(report));
  }

  appendFrom(source: string, reports: Report[]): Promise<void> {
    const change = (): void => {
      const position = this.sources.get(source) ?? 0;
      const fresh = reports.filter(({ timeUs }) => timeUs > position);
      for (const report of fresh) this.insert(report);
      this.sources.putSync(source, fresh.at(-1)?.timeUs ?? position);
    };
    return commit(this.database, change, "bulk");
  }

  positionOf(source: string): Promise<number> {
    return Promise.resolve(this.sources.get(source) ?? 0);
  }

  read(query: EventQuery): Promise<LoggedEvent[]> {
    return Promise.resolve(this.find(query));
  }

  extentOf({ workspaceId, namespace }: Scope): Promise<Extent> {
    const { lastUs, droppedUs, expiredUs } = this.headOf(workspaceId);
    if (namespace === undefined) return Promise.resolve({ lastUs, droppedUs });
    const ownUs = this.tallies.get([workspaceId, namespace])?.droppedUs ?? 0;
    return Promise.resolve({ lastUs, droppedUs: Math.max(ownUs, expiredUs) });
  }

  watch({ workspaceId, namespace = ANY }: Scope, listener: () => void): () => void {
    this.watchers.on(`${workspaceId}/${namespace}`, listener);
    return () => this.watchers.off(`${workspaceId}/${namespace}`, listener);
  }

  async expire(throughUs: number): Promise<boolean> {
    for (const workspaceId of [...this.heads.getKeys()]) {
      const oldest = (limit: number): LoggedEvent[] =>
        this.find({ workspaceId, throughUs, from: "oldest", limit });
      if (oldest(1).length === 0) continue;
      await commit(this.database, () => {
        const head = this.headOf(workspaceId);
        for (const event of oldest(DROP_BATCH)) {
          this.drop(event, head);
          head.expiredUs = event.timeUs;
        }
        this.heads.putSync(workspaceId, head);
      });
      return true;
    }
    return false;
  }

  /** Call inside a change of any store of this database. */
  insert(report: Report): LoggedEvent[] {
    const { workspaceId, namespace = NONE } = report;
    const head = this.headOf(workspaceId);
    const events = eventsOf(report, head);
    for (const event of events) {
      this.events.putSync([workspaceId, event.timeUs], event);
      for (const key of indexKeysOf(event)) this.index.putSync(key, null);
    }
    this.onInsert(report, events);

    const tally = this.tallies.get([workspaceId, namespace]) ?? { count: 0, droppedUs: 0 };
    const count = tally.count + events.length;
    this.tallies.putSync([workspaceId, namespace], { ...tally, count });
    const limit = Math.min(count - this.maxPerNamespace, events.length + DROP_BATCH);
    if (limit > 0) {
      for (const old of this.find({ workspaceId, namespace, from: "oldest", limit })) this.drop(old, head);
    }
    this.heads.putSync(workspaceId, head);
    afterCommit(() => [ANY, namespace].forEach((part) => this.watchers.emit(`${workspaceId}/${part}`)));
    return events;
  }

  /** Reads one run of the index for each type, so a page costs the same however much the filter leaves out. */
  private find(query: EventQuery): LoggedEvent[] {
    const { workspaceId, namespace, types, from, limit } = query;
    const { afterUs = 0, throughUs = Number.MAX_SAFE_INTEGER - 1 } = query;
    if (afterUs >= throughUs) return [];
    const range = (...prefix: string[]): { start: Key; end: Key; reverse: boolean } =>
      from === "oldest"
        ? { start: [...prefix, afterUs + 1], end: [...prefix, throughUs + 1], reverse: false }
        : { start: [...prefix, throughUs], end: [...prefix, afterUs], reverse: true };
    if (namespace === undefined && types === undefined) {
      return Array.from(this.events.getRange({ ...range(workspaceId), limit }), ({ value }) => value);
    }
    const runs = (types ?? EVENT_TYPES).map((type) =>
      this.index.getKeys(range(workspaceId, namespace ?? ANY, type)).map((key) => key[3] as number),
    );
    const times = mergeRuns(runs, (a, b) => (from === "oldest" ? a < b : a > b), limit);
    return times.map((timeUs) => this.events.get([workspaceId, timeUs])!);
  }

  /** The caller stores `head`. */
  private drop(event: LoggedEvent, head: Head): void {
    const { workspaceId, namespace = NONE, timeUs } = event;
    this.events.removeSync([workspaceId, timeUs]);
    for (const key of indexKeysOf(event)) this.index.removeSync(key);
    const count = this.tallies.get([workspaceId, namespace])!.count - 1;
    if (count > 0) this.tallies.putSync([workspaceId, namespace], { count, droppedUs: timeUs });
    else this.tallies.removeSync([workspaceId, namespace]);
    head.droppedUs = Math.max(head.droppedUs, timeUs);
  }

  private headOf(workspaceId: string): Head {
    return this.heads.get(workspaceId) ?? { lastUs: 0, droppedUs: 0, expiredUs: 0 };
  }
}

function indexKeysOf({ workspaceId, namespace = NONE, type, timeUs }: LoggedEvent): Key[][] {
  return [ANY, namespace].map((part) => [workspaceId, part, type, timeUs]);
}
