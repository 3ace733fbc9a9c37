import { EventEmitter, setMaxListeners } from "node:events";
import { refusal } from "../../proto/wire/errors.js";
import type { Logger } from "../../proto/wire/log.js";
import { messageOf } from "../../proto/wire/message.js";
import type { Postgres } from "../state/postgres.js";

export const LEASE_MS = 8000;
export const RENEW_MS = 1000;
/** A host stops this long before the database would call its lease over, which covers clocks that run apart. */
const MARGIN_MS = 1000;
/** After an outage of the database every lease is over. Hosts get this long to renew before one declares another dead. */
const STEADY_MS = 4000;
const RECOUNT_MS = 10_000;

export interface Host {
  id: string;
  address: string;
  port: number;
  term: number;
  isAlive: boolean;
  isDraining: boolean;
  /** How many namespaces, and workspaces' documents, are placed on it. It may be a little off. */
  places: number;
  lossWindowMs: number;
}

export const HOST_COLUMNS = `hosts.id, address, port, term, is_alive "isAlive", is_draining "isDraining", places,
  loss_window_ms "lossWindowMs"`;

export interface Self extends Pick<Host, "id" | "address" | "port" | "lossWindowMs"> {
  name: string;
  /** Tells a restart of this host from a copy of its data directory. */
  machine: string;
  freeBytes(): Promise<number>;
}

/** An unbroken stretch of holding the lease. */
export interface Term {
  number: number;
  signal: AbortSignal;
}

/**
 * This host's row in `hosts`, which is its lease on all that is placed on it. Nothing is taken from a host until its row
 * says that it is dead, and a host that is dead cannot renew: it begins a new term, and must then check what it still
 * owns. So the only thing that rests on time is that a host stops serving before another may declare it dead.
 */
export class Membership extends EventEmitter<{ began: [Term]; ended: []; hosts: [] }> {
  /** As of the last renewal. */
  hosts: Host[] = [];
  private current?: Term & { controller: AbortController; untilMs: number; untilWallMs: number };
  private timer?: NodeJS.Timeout;
  private steadySinceMs = Infinity;
  private countedAtMs = -Infinity;

  /** `db` is for the lease alone, so that no queue of calls can hold up a renewal. */
  constructor(
    private readonly db: Postgres,
    readonly self: Self,
    private readonly log: Logger,
  ) {
    super();
  }

  /** Asks the clocks, since a timer is late after a freeze. The monotonic one stands still during a suspend. */
  get term(): Term | undefined {
    const { current } = this;
    if (current && (performance.now() >= current.untilMs || Date.now() >= current.untilWallMs))
      this.end("it ran out");
    return this.current;
  }

  get own(): Host | undefined {
    return this.hosts.find(({ id }) => id === this.self.id);
  }

  /** Call each RENEW_MS. */
  async beat(): Promise<void> {
    try {
      const freeBytes = await this.self.freeBytes();
      const [sentMs, sentWallMs, term] = [performance.now(), Date.now(), this.term];
      const number = await (term ? this.renew(term, freeBytes) : this.join(freeBytes));
      if (term !== this.term) return;
      if (number === undefined) return this.end("another host declared this one dead");
      this.extend(number, sentMs, sentWallMs);
      await this.survey();
      if (!term && this.current) this.emit("began", this.current);
    } catch (error) {
      this.steadySinceMs = Infinity;
      if (this.hosts.length === 0) this.end(messageOf(error));
      throw error;
    }
  }

  /** The next renewal begins a new term. */
  end(cause: string | undefined): void {
    const { current } = this;
    if (!current) return;
    [this.current, this.steadySinceMs, this.hosts] = [undefined, Infinity, []];
    clearTimeout(this.timer);
    if (cause)
      this.log.warn(
        { cause },
        "this host has lost its lease, and serves no namespace until it has a new one",
      );
    current.controller.abort(noLease());
    this.emit("ended");
  }

  private async join(freeBytes: number): Promise<number> {
    const { id, name, machine, address, port, lossWindowMs } = this.self;
    const row = await this.db.get<{ term: number }>(
      `INSERT INTO hosts (id, name, machine, address, port, free_bytes, loss_window_ms, term, is_alive, expires_at)
       VALUES ($1, $2, $3, $4, $5, $6, $7, 1, true, clock_timestamp() + $8 * interval '1 ms')
       ON CONFLICT (id) DO UPDATE SET name = $2, machine = $3, address = $4, port = $5, free_bytes = $6, loss_window_ms = $7,
         term = hosts.term + 1, is_alive = true, expires_at = clock_timestamp() + $8 * interval '1 ms'
       WHERE hosts.machine = $3 OR hosts.expires_at < clock_timestamp() RETURNING term`,
      ...[id, name, machine, address, port, freeBytes, lossWindowMs, LEASE_MS],
    );
    if (row) return row.term;
    throw new Error("another host is running on a copy of this data directory");
  }

  private async renew({ number }: Term, freeBytes: number): Promise<number | undefined> {
    const row = await this.db.get<{ term: number }>(
      `UPDATE hosts SET expires_at = clock_timestamp() + $3 * interval '1 ms', free_bytes = $4
       WHERE id = $1 AND term = $2 AND is_alive RETURNING term`,
      ...[this.self.id, number, LEASE_MS, freeBytes],
    );
    return row?.term;
  }

  private extend(number: number, sentMs: number, sentWallMs: number): void {
    const until = { untilMs: sentMs + LEASE_MS - MARGIN_MS, untilWallMs: sentWallMs + LEASE_MS - MARGIN_MS };
    const controller = this.current?.controller ?? new AbortController();
    setMaxListeners(0, controller.signal);
    this.current = Object.assign(this.current ?? { number, controller, signal: controller.signal }, until);
    this.steadySinceMs = Math.min(this.steadySinceMs, performance.now());
    clearTimeout(this.timer);
    this.timer = setTimeout(() => this.end("it ran out"), until.untilMs - performance.now());
  }

  private async survey(): Promise<void> {
    const { db, self } = this;
    if (performance.now() - this.countedAtMs > RECOUNT_MS) {
      await db.all(
        "UPDATE hosts SET places = (SELECT count(*) FROM placements WHERE host_id = $1) WHERE id = $1",
        self.id,
      );
      this.countedAtMs = performance.now();
    }
    if (performance.now() - this.steadySinceMs > STEADY_MS) {
      const dead = await db.all<{ id: string }>(
        `UPDATE hosts SET is_alive = false WHERE id IN
         (SELECT id FROM hosts WHERE is_alive AND expires_at < clock_timestamp() FOR NO KEY UPDATE SKIP LOCKED) RETURNING id`,
      );
      for (const { id } of dead)
        this.log.warn({ host_id: id }, "a host's lease ran out, so others take its namespaces");
    }
    const hosts = await db.all<Host>(`SELECT ${HOST_COLUMNS} FROM hosts ORDER BY id`);
    if (!this.current) return;
    this.hosts = hosts;
    this.emit("hosts");
  }
}

export function noLease(): Error {
  return refusal("unavailable", "this host has no lease: it cannot reach the cluster's database");
}
