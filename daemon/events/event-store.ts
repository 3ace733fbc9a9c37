import type { EventType } from "../../proto/wire/event-types.js";
import type { LoggedEvent, Report } from "../../proto/wire/events.js";

/** The most events that one transaction drops beyond as many as it adds. */
export const DROP_BATCH = 500;

/** A workspace's whole log, or with a namespace that one's part of it. */
export interface Scope {
  workspaceId: string;
  namespace?: string;
}

export type Origin = Pick<Report, "workspaceId" | "namespace" | "sandboxId">;

export interface EventQuery extends Scope {
  /** Every type when absent. */
  types?: readonly EventType[];
  /** Exclusive. */
  afterUs?: number;
  /** Inclusive. */
  throughUs?: number;
  /** The end to start at, which is also the order of the result. */
  from: "newest" | "oldest";
  limit: number;
}

export interface Extent {
  /** The time of the workspace's latest event. Every later one will have a greater time. */
  lastUs: number;
  /** No event after this time has left the scope. */
  droppedUs: number;
}

/**
 * The ordered log of each workspace. An event can be read only once it is durable, and after all earlier ones.
 * Adding one also queues its deliveries, in the same transaction.
 */
export interface EventStore {
  append(report: Report): Promise<LoggedEvent[]>;
  /** Appends the reports of a storage node that are past its position, which moves to the last of them. */
  appendFrom(source: string, reports: Report[]): Promise<void>;
  positionOf(source: string): Promise<number>;
  read(query: EventQuery): Promise<LoggedEvent[]>;
  extentOf(scope: Scope): Promise<Extent>;
  /** Calls `listener` whenever the scope has new events, until the returned function is called. */
  watch(scope: Scope, listener: () => void): () => void;
  /** Drops some of the events up to a time. Returns whether more may be due. */
  expire(throughUs: number): Promise<boolean>;
}
