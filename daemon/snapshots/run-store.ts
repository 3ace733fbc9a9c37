import type { Database, RootDatabase } from "lmdb";
import { commit } from "../state/database.js";

/** Remembers how far the daily job has come, so that a run that was missed or cut off is made up. */
export interface RunStore {
  /** When the last completed run was due. Undefined before the server's first start. */
  lastDueMs(): Promise<number | undefined>;
  /** Durable when it resolves. */
  complete(dueMs: number): Promise<void>;
  /** Whether this host is the one to do the part of a run that concerns the whole bucket. */
  claimShared(dueMs: number): Promise<boolean>;
}

const JOB = "daily-snapshots";

export class LmdbRunStore implements RunStore {
  private readonly runs: Database<number, string>;

  constructor(private readonly database: RootDatabase) {
    this.runs = database.openDB({ name: "runs" });
  }

  lastDueMs(): Promise<number | undefined> {
    return Promise.resolve(this.runs.get(JOB));
  }

  claimShared(): Promise<boolean> {
    return Promise.resolve(true);
  }

  async complete(dueMs: number): Promise<void> {
    await commit(this.database, () => this.runs.putSync(JOB, dueMs));
  }
}
