import { refusal } from "../../proto/wire/errors.js";
import { MiB } from "../../proto/wire/limits.js";
import type { Postgres, Queries } from "../state/postgres.js";
import { HOST_COLUMNS, LEASE_MS, RENEW_MS, type Host } from "./membership.js";

/** What a host can own: a namespace, or with the name DOCUMENTS a workspace's documents. */
export interface Place {
  workspaceId: string;
  name: string;
}

export const DOCUMENTS = "";

export interface Placement extends Place {
  /** New with each change of host, and never lower than an earlier one. */
  fence: number;
  stamp: number;
  /** It was imported on its host and is not in the bucket yet, so no other can take it. */
  isPinned: boolean;
}

const COLUMNS = `workspace_id "workspaceId", placements.name, fence, stamp, is_pinned "isPinned"`;
const MOVE =
  "UPDATE placements SET host_id = $4, fence = nextval('fences'), reported_us = 0, placed_at = now()";
const EXACTLY = "workspace_id = $1 AND name = $2 AND fence = $3";
/** Each namespace counts as this much, so that a burst of new ones is spread before any has grown. */
const RESERVED_BYTES = 64 * MiB;

/** Which host owns what. */
export class Placements {
  constructor(
    private readonly db: Postgres,
    private readonly hostId: string,
  ) {}

  async find({ workspaceId, name }: Place): Promise<(Placement & { host: Host }) | undefined> {
    const row = await this.db.get<Placement & Host>(
      `SELECT ${COLUMNS}, ${HOST_COLUMNS} FROM placements JOIN hosts ON hosts.id = host_id
       WHERE workspace_id = $1 AND placements.name = $2`,
      workspaceId,
      name,
    );
    return row && { ...row, host: row };
  }

  /** Its host, after giving it a new one if it has a dead one, or has none and is to be made. */
  async assign(place: Place, wish: { creates: boolean; isHere?: boolean }): Promise<Host | undefined> {
    const found = await this.find(place);
    if (found ? found.host.isAlive || found.isPinned : !wish.creates) return found?.host;
    const hostId = wish.isHere ? this.hostId : await roomiest(this.db, "");
    const { workspaceId, name } = place;
    const placed = await (found
      ? this.db.transaction(async (transaction) => {
          // The lock keeps it from coming back to life until it can see that this is gone.
          const isDead = await transaction.get(
            "SELECT 1 FROM hosts WHERE id = $1 AND NOT is_alive FOR SHARE",
            found.host.id,
          );
          return (
            isDead &&
            transaction.get(`${MOVE} WHERE ${EXACTLY} RETURNING 1`, workspaceId, name, found.fence, hostId)
          );
        })
      : this.db.get(
          "INSERT INTO placements VALUES ($1, $2, $3) ON CONFLICT DO NOTHING RETURNING 1",
          workspaceId,
          name,
          hostId,
        ));
    if (placed) await this.count(hostId, 1);
    return (await this.find(place))?.host;
  }

  listHere(): Promise<Placement[]> {
    return this.db.all(`SELECT ${COLUMNS} FROM placements WHERE host_id = $1`, this.hostId);
  }

  /** Those here that have had no files for a while. */
  listEmpty(ageMs: number): Promise<Place[]> {
    return this.db.all(
      `SELECT ${COLUMNS} FROM placements WHERE host_id = $1 AND name <> $2 AND summary IS NULL AND NOT is_pinned
       AND placed_at < now() - $3 * interval '1 ms'`,
      ...[this.hostId, DOCUMENTS, ageMs],
    );
  }

  /** Some of those on hosts that are dead, and are being drained or have been so for a while. */
  listOrphans(deadMs: number, limit: number): Promise<Place[]> {
    return this.db.all(
      `SELECT ${COLUMNS} FROM hosts JOIN placements ON hosts.id = host_id
       WHERE NOT is_alive AND NOT is_pinned AND (is_draining OR expires_at < now() - $1 * interval '1 ms') LIMIT $2`,
      deadMs,
      limit,
    );
  }

  async hasFiles({ workspaceId, name }: Place): Promise<boolean> {
    const query =
      "SELECT 1 FROM placements WHERE workspace_id = $1 AND name = $2 AND (summary->>'inodeCount')::bigint > 1";
    return (await this.db.get(query, workspaceId, name)) !== undefined;
  }

  /** Throws if there is none. */
  successor(): Promise<string> {
    return roomiest(this.db, this.hostId);
  }

  /**
   * Gives away what this host owns in a term, or with no `hostId` forgets it if it is empty. Returns whether it is
   * gone. It may be repeated, and does nothing once the term is over.
   */
  async release(
    { workspaceId, name, fence }: Place & { fence: number },
    term: number,
    hostId?: string,
  ): Promise<boolean> {
    const exactly = [workspaceId, name, fence];
    const isGone = await this.db.inOrder("release", async (transaction) => {
      const own = "SELECT 1 FROM hosts WHERE id = $1 AND term = $2 AND is_alive FOR SHARE";
      if (!(await transaction.get(own, this.hostId, term)))
        throw refusal("unavailable", "this host's term is over");
      if (hostId) await transaction.all(`${MOVE} WHERE ${EXACTLY}`, ...exactly, hostId);
      else
        await transaction.all(
          `DELETE FROM placements WHERE ${EXACTLY} AND NOT EXISTS (SELECT FROM segments WHERE workspace_id = $1 AND name = $2)
           AND NOT EXISTS (SELECT FROM sandboxes WHERE workspace_id = $1 AND namespace = $2)`,
          ...exactly,
        );
      return !(await transaction.get(`SELECT 1 FROM placements WHERE ${EXACTLY}`, ...exactly));
    });
    if (isGone) await Promise.all([this.count(this.hostId, -1), hostId && this.count(hostId, 1)]);
    return isGone;
  }

  /** A failure is mended by the host's next recount. */
  private async count(hostId: string, change: number): Promise<void> {
    await this.db.all("UPDATE hosts SET places = places + $2 WHERE id = $1", hostId, change).catch(() => {});
  }
}

/** One that has missed renewals, or is nearly full, is the last choice. */
async function roomiest(db: Queries, exceptId: string): Promise<string> {
  const host = await db.get<{ id: string }>(
    `SELECT id FROM hosts WHERE is_alive AND NOT is_draining AND id <> $1
     ORDER BY expires_at > clock_timestamp() + $2 * interval '1 ms' DESC, free_bytes > $3 DESC, free_bytes - places * $3 DESC LIMIT 1`,
    ...[exceptId, LEASE_MS - 3 * RENEW_MS, RESERVED_BYTES],
  );
  if (host) return host.id;
  throw refusal("unavailable", "no host can take a namespace: all are down or draining");
}
