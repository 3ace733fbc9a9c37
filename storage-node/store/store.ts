import { setMaxListeners } from "node:events";
import { statSync } from "node:fs";
import { join } from "node:path";
import type { Logger } from "../../proto/wire/log.js";
import { Nodes } from "./nodes.js";
import { Blocks } from "./blocks.js";
import { Chunks } from "./chunks.js";
import { Collector } from "./collector.js";
import { Counter } from "./counter.js";
import { Database } from "./database.js";
import { Errno } from "./errno.js";
import { checkFormat, ensureFormat, syncDirectory } from "./format.js";
import { Refs } from "./refs.js";
import { Space } from "./space.js";

export interface StoreOptions {
  directory: string;
  log: Logger;
  /** The time in milliseconds. */
  now?: () => number;
  /** Memory can no longer be trusted or committed. The process must end; the disk holds the last commit. */
  fail: (error: unknown) => void;
  /** For a reader beside the server. */
  readOnly?: boolean;
}

/** Something that holds changes in memory, and puts them in a table when a commit starts. */
export interface Stageable {
  stage(): void;
}

/** Everything on the disk, for all namespaces. Its operations are synchronous; `db.sync()` makes them durable. */
export class Store {
  readonly db: Database;
  readonly ids: Counter;
  readonly refs: Refs;
  readonly chunks: Chunks;
  readonly blocks: Blocks;
  readonly nodes: Nodes;
  readonly space: Space;
  readonly collector = new Collector(this);
  readonly log: Logger;
  readonly now: () => number;
  readonly fail: (error: unknown) => void;
  private readonly closer = new AbortController();
  /** Tells background work to stop. */
  readonly closing = this.closer.signal;
  private readonly unstaged = new Set<Stageable>();
  private lastTimeNs = 0n;

  constructor({ directory, log, now = Date.now, fail, readOnly = false }: StoreOptions) {
    if (readOnly) checkFormat(directory);
    else ensureFormat(directory);
    // Each command that waits for room in the outbox listens.
    setMaxListeners(0, this.closing);
    this.log = log;
    this.now = now;
    this.fail = fail;
    this.space = new Space(directory, () => this.db.unwrittenBytes, log);
    this.db = new Database(directory, {
      readOnly,
      backlogMaxBytes: this.space.headroomBytes / 4,
      wait: () => this.space.beforeCommit(this.closing),
      stage: () => this.stage(),
      prepare: () => this.chunks.flush(),
      committed: () => this.space.afterCommit(),
      fail,
    });
    this.ids = new Counter(this.db.tables.meta, "last-id");
    this.refs = new Refs(this.db.tables.refs);
    this.chunks = new Chunks(join(directory, "chunks"), this.db);
    this.blocks = new Blocks(this.db, this.ids, this.refs, this.chunks, log);
    this.nodes = new Nodes(this);
    syncDirectory(directory);
  }

  /** Tidies up after the last process, however it ended. Call before the first change. */
  recover(): void {
    this.chunks.recover();
    this.nodes.recover();
    this.collector.schedule();
  }

  /** The time for inodes. It differs at every call, so that two changes never share an mtime. */
  timeNs(): bigint {
    const wallNs = BigInt(this.now()) * 1_000_000n;
    const isSameMs = this.lastTimeNs >= wallNs && this.lastTimeNs < wallNs + 1_000_000n;
    return (this.lastTimeNs = isSameMs ? this.lastTimeNs + 1n : wallNs);
  }

  get usedBytes(): number {
    let bytes = statSync(this.db.path).size;
    for (const chunk of this.chunks.all()) bytes += this.chunks.useOf(chunk)!.size;
    return bytes;
  }

  stageLater(holder: Stageable): void {
    this.unstaged.add(holder);
    this.db.wrote(0);
  }

  /**
   * Runs a synchronous change. Operations check everything first and fail with an Errno, so any other error in
   * the middle of a change is a bug that left half of it done, and that half must never be committed.
   */
  atomically<T>(change: () => T): T {
    const writesBefore = this.db.writeCount;
    try {
      return change();
    } catch (error) {
      if (!(error instanceof Errno) && this.db.writeCount !== writesBefore) this.fail(error);
      throw error;
    }
  }

  async close(): Promise<void> {
    this.closer.abort();
    await this.collector.stop();
    await this.db.close();
    this.chunks.close();
  }

  private stage(): void {
    for (const holder of [...this.unstaged, this.nodes, this.blocks, this.chunks, this.ids]) holder.stage();
    this.unstaged.clear();
    if (this.chunks.sparse.size > 0) this.collector.schedule();
  }
}
