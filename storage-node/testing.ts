import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { pino } from "pino";
import { onTestFinished } from "vitest";
import { Store } from "./store/store.js";

/** A real store in a directory that is removed when the test ends. */
export class TestStore {
  readonly directory = mkdtempSync(join(tmpdir(), "troved-store-"));
  readonly logged = [];
  nowMs = Date.UTC(2026, 0, 1);
  store = this.open();

  constructor() {
    onTestFinished(async () => {
      await this.store.close();
      rmSync(this.directory, { recursive: true });
    });
  }

  async reopen() {
    await this.store.close();
    return (this.store = this.open());
  }

  /** How many records each table holds once all garbage is collected. */
  async counts() {
    await this.store.db.sync();
    await this.store.collector.collect();
    const tables = Object.entries(this.store.db.tables);
    return Object.fromEntries(tables.map(([name, table]) => [name, [...table.scan()].length]));
  }

  private open() {
    const store = new Store({
      directory: this.directory,
      log: pino({}, { write: (line) => this.logged.push(JSON.parse(line)) }),
      now: () => this.nowMs,
      fail(error) {
        throw error;
      },
    });
    store.recover();
    return store;
  }
}

/** A small seeded generator (xorshift), so that a failing run can be repeated. */
export class Random {
  constructor(private state: number) {
    this.state = Math.imul(state + 1, 0x9e3779b1) || 1;
  }

  below(limit: number) {
    this.state ^= this.state << 13;
    this.state ^= this.state >>> 17;
    this.state ^= this.state << 5;
    return (this.state >>> 0) % limit;
  }

  pick<T>(items: readonly T[]): T {
    return items[this.below(items.length)];
  }

  bytes(length: number) {
    return Buffer.alloc(length, Buffer.from(Array.from({ length: 61 }, () => 1 + this.below(255))));
  }
}
