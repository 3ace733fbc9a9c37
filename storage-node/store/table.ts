import type { Database } from "lmdb";
import { toBuffer, type Bytes } from "./bytes.js";

/** Writes on their way to the disk. `null` is a deletion. */
type Overlay = Map<Bytes, Buffer | null>;

/**
 * One LMDB database with its writes held in memory until the store commits them. Reads see them at once, so
 * operations are synchronous and any number of them share one commit.
 */
export class Table {
  private staged: Overlay = new Map();
  private committing: Overlay = new Map();

  constructor(
    private readonly db: Database<Buffer, Buffer>,
    private readonly onWrite: (bytes: number) => void,
  ) {}

  /** The buffer is good only until the next read of any table. */
  get(key: Bytes): Buffer | undefined {
    let value = this.staged.get(key);
    if (value === undefined) value = this.committing.get(key);
    if (value !== undefined) return value ?? undefined;
    const stored = this.db.getBinaryFast(toBuffer(key));
    // lmdb-js returns one large buffer whose `length` it overrides, which Node's own methods ignore.
    return stored?.subarray(0, stored.length);
  }

  /** The table keeps `value`, which must not change afterwards. */
  put(key: Bytes, value: Buffer): void {
    this.staged.set(key, value);
    this.onWrite(key.length + value.length);
  }

  delete(key: Bytes): void {
    this.staged.set(key, null);
    this.onWrite(key.length);
  }

  /** Up to `limit` keys in order, from `start` up to but not including `end`. */
  keys(start: Bytes, end: Bytes | undefined, limit: number): Bytes[] {
    const found: Bytes[] = [];
    const range = { start: start ? toBuffer(start) : undefined, end: end ? toBuffer(end) : undefined };
    for (const stored of this.db.getKeys(range)) {
      const key = stored.toString("latin1");
      if (!this.staged.has(key) && !this.committing.has(key)) found.push(key);
      if (found.length === limit) break;
    }
    const inRange = (key: Bytes): boolean => key >= start && (end === undefined || key < end);
    for (const [key, value] of this.committing) {
      if (value && !this.staged.has(key) && inRange(key)) found.push(key);
    }
    for (const [key, value] of this.staged) if (value && inRange(key)) found.push(key);
    return found.sort().slice(0, limit);
  }

  /** Every key in the range, fetched in pages, so the table may change between steps. */
  *scan(start: Bytes = "", end?: Bytes): Generator<Bytes> {
    for (let page; (page = this.keys(start, end, 256)).length > 0; start = `${page.at(-1)}\0`) yield* page;
  }

  /** Sets the staged writes aside for the commit that is starting. */
  seal(): void {
    [this.committing, this.staged] = [this.staged, this.committing];
  }

  /** Hands the sealed writes to LMDB, inside the store's batch. */
  submit(): void {
    for (const [key, value] of this.committing) {
      void (value ? this.db.put(toBuffer(key), value) : this.db.remove(toBuffer(key)));
    }
  }

  committed(): void {
    this.committing.clear();
  }
}

/** A table whose values are JSON, for records that are few, or are rarely read. */
export class JsonTable<T> {
  constructor(readonly raw: Table) {}

  get(key: Bytes): T | undefined {
    const value = this.raw.get(key);
    return value && (JSON.parse(value.toString()) as T);
  }

  put(key: Bytes, value: T): void {
    this.raw.put(key, Buffer.from(JSON.stringify(value)));
  }

  delete(key: Bytes): void {
    this.raw.delete(key);
  }

  *scan(start?: Bytes, end?: Bytes): Generator<[Bytes, T]> {
    for (const key of this.raw.scan(start, end)) {
      const value = this.get(key);
      if (value !== undefined) yield [key, value];
    }
  }
}
