import type { Postgres } from "../state/postgres.js";
import { repeat } from "../state/repeat.js";
import type { Scope } from "./event-store.js";

const POLL_MS = 100;

interface Watched extends Scope {
  listeners: Set<() => void>;
  /** The time of the scope's latest event when they were last woken. */
  seenUs?: number;
}

const keyOf = ({ workspaceId, namespace = "*" }: Scope): string => `${workspaceId}/${namespace}`;

/**
 * Wakes those who wait for events that another host logs. It polls, with one query for all of them: NOTIFY would take
 * a lock across the whole database at every commit, and needs a session, which a pooler does not give.
 */
export class PostgresWatchers {
  private readonly watched = new Map<string, Watched>();

  constructor(
    private readonly db: Postgres,
    closing: AbortSignal,
  ) {
    // After a failure they find out for themselves, so a stream on a host that is cut off ends.
    const wakeAll = (): void => this.watched.forEach((scope) => this.wake(scope, undefined));
    void repeat(POLL_MS, closing, () => this.poll(), wakeAll);
  }

  add({ workspaceId, namespace }: Scope, listener: () => void): () => void {
    const key = keyOf({ workspaceId, namespace });
    const watched = this.watched.get(key) ?? { workspaceId, namespace, listeners: new Set() };
    this.watched.set(key, watched);
    watched.listeners.add(listener);
    return () =>
      watched.listeners.delete(listener) && watched.listeners.size === 0 && this.watched.delete(key);
  }

  /** A namespace's event is its workspace's too. */
  wake(scope: Scope, lastUs: number | undefined): void {
    for (const key of new Set([keyOf(scope), keyOf({ workspaceId: scope.workspaceId })]))
      tell(this.watched.get(key), lastUs);
  }

  private async poll(): Promise<void> {
    const all = [...this.watched.values()];
    if (all.length === 0) return;
    const rows = await this.db.all<{ us: number | null }>(
      `SELECT CASE WHEN name IS NULL THEN (SELECT last_us FROM event_heads WHERE workspace_id = id)
         ELSE (SELECT last_us FROM event_tallies WHERE workspace_id = id AND namespace = name) END us
       FROM unnest($1::text[], $2::text[]) WITH ORDINALITY scope (id, name, place) ORDER BY place`,
      all.map(({ workspaceId }) => workspaceId),
      all.map(({ namespace }) => namespace),
    );
    for (const [index, { us }] of rows.entries())
      if ((us ?? 0) !== all[index]!.seenUs) tell(all[index], us ?? 0);
  }
}

function tell(watched: Watched | undefined, lastUs: number | undefined): void {
  if (!watched) return;
  watched.seenUs = lastUs;
  for (const listener of watched.listeners) listener();
}
