import type { Postgres } from "../state/postgres.js";
import type { RunStore } from "./run-store.js";

/** Each host takes the snapshots of the namespaces that it owns, and so has a record of its own. */
export class PostgresRunStore implements RunStore {
  private readonly job: string;

  constructor(
    private readonly db: Postgres,
    hostId: string,
  ) {
    this.job = `daily-snapshots/${hostId}`;
  }

  async lastDueMs(): Promise<number | undefined> {
    return (await this.db.get<{ due_ms: number }>("SELECT due_ms FROM runs WHERE job = $1", this.job))
      ?.due_ms;
  }

  async complete(dueMs: number): Promise<void> {
    await this.record(this.job, dueMs);
  }

  async claimShared(dueMs: number): Promise<boolean> {
    return (await this.record("daily-pruning", dueMs)) !== undefined;
  }

  private record(job: string, dueMs: number): Promise<unknown> {
    return this.db.get(
      "INSERT INTO runs VALUES ($1, $2) ON CONFLICT (job) DO UPDATE SET due_ms = $2 WHERE runs.due_ms <> $2 RETURNING 1",
      job,
      dueMs,
    );
  }
}
