import { join } from "node:path";
import { open, type RootDatabase } from "lmdb";
import { openAsOutsider } from "../../proto/wire/lmdb-outsider.js";
import { Table } from "./table.js";

/**
 * The LMDB layout. Numbers in keys are uint48. Nodes, blocks and namespaces draw their ids from one counter.
 *
 *   meta         name                → a counter, or what the store knows of its bucket and cluster
 *   namespaces   workspace \0 name   → JSON: id, root node, usage                     namespaces/namespaces.ts
 *   checkpoints  kind, namespace id, time → JSON: a version, its label or command     history/checkpoints.ts
 *   scratch      id                  → the root node of a tree that dies with the process
 *   nodes        node id             → a node of a copy-on-write tree                 store/node.ts
 *   blocks       block id            → checksum, then the data or its place in a chunk  store/blocks.ts
 *   refs         node or block id    → how many refer to it, when more than one       store/refs.ts
 *   garbage      node id             → nothing: no one refers to the node, and its children are yet to be told
 *   chunks       chunk number        → bytes written, bytes still in use              store/chunks.ts
 *   placements   chunk number, block id → nothing: finds the blocks to move out of a chunk
 *   outbox       time in µs, 16 digits → JSON: events that the daemon has yet to log     events/outbox.ts
 *   commands     id                  → JSON: a command whose changes have no events yet  events/unreported.ts
 *   holdings     workspace \0 name   → JSON: in a cluster, its fence and what is shipped  shipping/holdings.ts
 *   unshipped    workspace \0 name   → nothing: the holding may have changes to ship
 *   aside        id                  → JSON: unshipped files of a namespace that moved  shipping/aside.ts
 *
 * What the trees hold is in fs/keys.ts.
 */
const TABLES = [
  "meta",
  "namespaces",
  "checkpoints",
  "scratch",
  "nodes",
  "blocks",
  "refs",
  "garbage",
  "chunks",
  "placements",
  "outbox",
  "commands",
  "holdings",
  "unshipped",
  "aside",
] as const;

export type Tables = Record<(typeof TABLES)[number], Table>;

/** How long a write that no one waits for stays in memory. */
const COMMIT_DELAY_MS = 200;

/** Without overlapping syncs, a commit that has resolved is on the disk, and recovery is LMDB's plain one. */
const ENVIRONMENT = { maxDbs: 32, overlappingSync: false };

export interface DatabaseOptions {
  readOnly: boolean;
  /** Past this much that is not yet durable, writers wait for the disk. */
  backlogMaxBytes: number;
  /** Resolves when a commit may start. */
  wait(): Promise<void>;
  /** Moves into the tables whatever is still held elsewhere. */
  stage(): void;
  /** Makes durable all that the staged records name. Called in the same turn as `stage`. */
  prepare(): Promise<void>;
  /** Called when a commit is durable, before its waiters hear of it. */
  committed(): void;
  /** A commit failed, so memory is ahead of the disk for good. */
  fail(error: unknown): void;
}

/** The tables, and the group commit that takes all their writes to the disk, one atomic batch at a time. */
export class Database {
  readonly tables: Tables;
  readonly path: string;
  /** Counts writes, to tell whether an operation that failed had begun to change things. */
  writeCount = 0;
  private readonly env: RootDatabase;
  /** The part of the backlog, and of the commit under way, that is not in a file yet. */
  unwrittenBytes = 0;
  /** How many other processes are reading the store. */
  outsiders = 0;
  /** When the commit that is due or under way was asked for. */
  commitSinceMs = Infinity;
  private sealedCount = 0;
  private durableCount = 0;
  private backlogBytes = 0;
  private timer?: NodeJS.Timeout;
  private running: Promise<void> = Promise.resolve();
  private next?: Promise<void>;

  constructor(
    directory: string,
    private readonly options: DatabaseOptions,
  ) {
    const path = (this.path = join(directory, "metadata.mdb"));
    this.env = options.readOnly ? openAsOutsider(path) : open({ ...ENVIRONMENT, path });
    const openTable = (name: string): Table =>
      new Table(
        this.env.openDB<Buffer, Buffer>(name, { encoding: "binary", keyEncoding: "binary" }),
        (bytes) => this.wrote(bytes),
      );
    this.tables = Object.fromEntries(TABLES.map((name) => [name, openTable(name)])) as Tables;
  }

  /** Notes that `bytes` more wait for a commit, and sees to it that one comes. */
  wrote(bytes: number, isInFile = false): void {
    this.unwrittenBytes += isInFile ? 0 : bytes;
    this.writeCount++;
    this.backlogBytes += bytes;
    this.timer ??= setTimeout(() => void this.sync(), COMMIT_DELAY_MS);
    if (this.backlogBytes > this.options.backlogMaxBytes / 2) void this.sync();
  }

  get backlogged(): boolean {
    return this.backlogBytes > this.options.backlogMaxBytes;
  }

  /** Resolves when the first `count` writes, by default all so far, are durable. If a commit fails, it never does. */
  sync(count = this.writeCount): Promise<void> {
    if (count <= this.durableCount) return Promise.resolve();
    if (count <= this.sealedCount) return this.running;
    return (this.next ??= this.running
      .then(() => new Promise(setImmediate))
      .then(() => ((this.commitSinceMs = performance.now()), this.options.wait()))
      .then(() => this.commit()));
  }

  /** Keeps every state from now on readable by another process, until the returned function is called. */
  holdForOutsider(): () => void {
    const transaction = this.env.useReadTransaction();
    this.outsiders++;
    return () => {
      this.outsiders--;
      transaction.done();
    };
  }

  async close(): Promise<void> {
    do await this.sync();
    while (this.timer);
    await this.env.close();
  }

  private commit(): Promise<void> {
    this.running = this.writeBatch().catch((error: unknown) => new Promise(() => this.options.fail(error)));
    this.next = undefined;
    return this.running;
  }

  private async writeBatch(): Promise<void> {
    const tables = Object.values(this.tables);
    this.options.stage();
    for (const table of tables) table.seal();
    clearTimeout(this.timer);
    this.timer = undefined;
    this.backlogBytes = 0;
    this.sealedCount = this.writeCount;
    const sealedBytes = this.unwrittenBytes;
    await this.options.prepare();
    await this.env.batch(() => tables.forEach((table) => table.submit()));
    this.env.resetReadTxn();
    for (const table of tables) table.committed();
    [this.durableCount, this.commitSinceMs] = [this.sealedCount, Infinity];
    this.unwrittenBytes -= sealedBytes;
    this.options.committed();
  }
}
