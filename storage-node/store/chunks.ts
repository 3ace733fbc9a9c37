import { closeSync, fdatasync, fsync, mkdirSync, openSync, readSync, rmSync, writeSync } from "node:fs";
import { existsSync, truncateSync } from "node:fs";
import { rm } from "node:fs/promises";
import { join } from "node:path";
import { promisify } from "node:util";
import { MiB } from "../../proto/wire/limits.js";
import { readUint48, uint48 } from "./bytes.js";
import { Counter } from "./counter.js";
import type { Database } from "./database.js";
import { codeOf } from "./errno.js";
import { diskFull } from "./space.js";

export const CHUNK_MAX_BYTES = 16 * MiB;
const OPEN_FILES_MAX = 64;
/** A chunk is worth rewriting once this share of it is dead. That also bounds the space wasted. */
const SPARSE_SHARE = 1 / 3;

export interface Place {
  chunk: number;
  offset: number;
  length: number;
}

export interface ChunkUse {
  size: number;
  live: number;
}

/**
 * The files that hold the blocks too large for LMDB. Blocks are appended to the newest chunk and never change,
 * so one fdatasync covers a whole commit, however many files it wrote.
 */
export class Chunks {
  /** Chunks that the collector should empty and remove. */
  readonly sparse = new Set<number>();
  private readonly numbers: Counter;
  private readonly directoryFd: number;
  private readonly readers = new Map<number, number>();
  private head?: { chunk: number; fd: number; size: number };
  private unsynced = { files: new Set<number>(), finished: [] as number[], directory: false };

  constructor(
    readonly directory: string,
    private readonly db: Database,
  ) {
    mkdirSync(directory, { recursive: true });
    this.directoryFd = openSync(directory, "r");
    this.numbers = new Counter(db.tables.meta, "last-chunk");
  }

  /** Removes what a crash left in files but not in LMDB, and goes on filling the newest chunk. */
  recover(): void {
    const chunk = this.numbers.last;
    for (let later = chunk + 1; existsSync(this.pathOf(later)); later++) rmSync(this.pathOf(later));
    const use = this.useOf(chunk);
    if (!use || !existsSync(this.pathOf(chunk))) return;
    truncateSync(this.pathOf(chunk), use.size);
    this.head = { chunk, fd: openSync(this.pathOf(chunk), "r+"), size: use.size };
  }

  pathOf(chunk: number): string {
    return join(this.directory, chunk.toString(16).padStart(12, "0"));
  }

  useOf(chunk: number): ChunkUse | undefined {
    const record = this.db.tables.chunks.get(uint48(chunk));
    return record && { size: record.readUInt32BE(0), live: record.readUInt32BE(4) };
  }

  *all(): Generator<number> {
    for (const key of this.db.tables.chunks.scan()) yield readUint48(key);
  }

  append(data: Uint8Array): Place {
    if (this.head && this.head.size + data.length > CHUNK_MAX_BYTES) this.finish(this.head.chunk);
    try {
      const head = (this.head ??= this.begin());
      for (let done = 0; done < data.length;) {
        done += writeSync(head.fd, data, done, data.length - done, head.size + done);
      }
      this.unsynced.files.add(head.fd);
      this.db.wrote(data.length, true);
      this.account(head.chunk, data.length, data.length);
      head.size += data.length;
      return { chunk: head.chunk, offset: head.size - data.length, length: data.length };
    } catch (error) {
      throw codeOf(error) === "ENOSPC" ? diskFull() : error;
    }
  }

  /** Fills `target` from its start. Returns false if the file is missing, short or unreadable. */
  read({ chunk, offset, length }: Place, target: Uint8Array): boolean {
    try {
      return readSync(this.reader(chunk), target, 0, length, offset) === length;
    } catch {
      return false;
    }
  }

  free({ chunk, length }: Place): void {
    this.account(chunk, 0, -length);
    this.review(chunk);
  }

  review(chunk: number): void {
    const { size, live } = this.useOf(chunk) ?? { size: 0, live: 0 };
    const isSmallHead = chunk === this.head?.chunk && size < MiB;
    if (size - live >= size * SPARSE_SHARE && !isSmallHead) this.sparse.add(chunk);
  }

  /** Stops appending to `chunk`. */
  finish(chunk: number): void {
    if (this.head?.chunk !== chunk) return;
    this.unsynced.finished.push(this.head.fd);
    this.head = undefined;
  }

  /** Deletes a chunk that no durable record names any more. */
  async remove(chunk: number): Promise<void> {
    this.closeReader(chunk);
    await rm(this.pathOf(chunk), { force: true });
    // Or a power cut could bring the file back without its record, and nothing would ever remove it.
    this.unsynced.directory = true;
    this.db.tables.chunks.delete(uint48(chunk));
    this.sparse.delete(chunk);
  }

  /** Called as a commit starts, in the turn in which its records are sealed. */
  stage(): void {
    this.numbers.stage();
  }

  /** Makes durable all that has been appended so far. */
  async flush(): Promise<void> {
    const { files, finished, directory } = this.unsynced;
    this.unsynced = { files: new Set(), finished: [], directory: false };
    for (const fd of files) await promisify(fdatasync)(fd);
    if (directory) await promisify(fsync)(this.directoryFd);
    for (const fd of finished) closeSync(fd);
  }

  close(): void {
    for (const fd of [this.directoryFd, ...this.readers.values(), ...this.unsynced.finished]) closeSync(fd);
    if (this.head) closeSync(this.head.fd);
  }

  private begin(): NonNullable<Chunks["head"]> {
    const fd = openSync(this.pathOf(this.numbers.last + 1), "w", 0o600);
    const chunk = this.numbers.next();
    this.unsynced.directory = true;
    this.account(chunk, 0, 0);
    return { chunk, fd, size: 0 };
  }

  private account(chunk: number, addedSize: number, addedLive: number): void {
    const { size, live } = this.useOf(chunk) ?? { size: 0, live: 0 };
    const record = Buffer.allocUnsafe(8);
    record.writeUInt32BE(size + addedSize, 0);
    record.writeUInt32BE(live + addedLive, 4);
    this.db.tables.chunks.put(uint48(chunk), record);
  }

  private reader(chunk: number): number {
    let fd = this.readers.get(chunk);
    if (fd !== undefined) return fd;
    if (this.readers.size >= OPEN_FILES_MAX) this.closeReader(this.readers.keys().next().value!);
    this.readers.set(chunk, (fd = openSync(this.pathOf(chunk), "r")));
    return fd;
  }

  private closeReader(chunk: number): void {
    const fd = this.readers.get(chunk);
    if (fd !== undefined) closeSync(fd);
    this.readers.delete(chunk);
  }
}
