import { crc32 } from "node:zlib";
import { KiB } from "../../proto/wire/limits.js";
import type { Logger } from "../../proto/wire/log.js";
import { endOf, readUint48, uint48, UINT48_BYTES } from "./bytes.js";
import type { Chunks, Place } from "./chunks.js";
import type { Counter } from "./counter.js";
import type { Database } from "./database.js";
import { Errno } from "./errno.js";
import type { Refs } from "./refs.js";

/** Files are cut into blocks of this size, which bounds what a small write into a large file copies. */
export const BLOCK_BYTES = 64 * KiB;
/** Up to this size a block lives in LMDB, where it fits one page. */
const INLINE_MAX_BYTES = 4000;

/** A record is a kind, a CRC-32 of the data, and then the data itself or its chunk, offset and length. */
const Kind = { inline: 0, inChunk: 1 } as const;
const HEADER_BYTES = 5;
const NOTHING = Buffer.alloc(0);

/**
 * The content store: checksummed, reference-counted runs of up to 64 KiB. Unless it is written whole, a block is
 * a draft in memory until the next commit. Only a draft with one owner is ever changed; any other is replaced.
 */
export class Blocks {
  private readonly drafts = new Map<number, { room: Buffer; length: number }>();
  private readonly scratch = Buffer.allocUnsafeSlow(BLOCK_BYTES);

  constructor(
    private readonly db: Database,
    private readonly ids: Counter,
    private readonly refs: Refs,
    private readonly chunks: Chunks,
    private readonly log: Logger,
  ) {}

  /** The block's data, good only until the next use of the store. One in a chunk is read into `room`. */
  read(id: number, room: Uint8Array = this.scratch): Uint8Array {
    const draft = this.drafts.get(id);
    if (draft) return draft.room.subarray(0, draft.length);
    const record = this.db.tables.blocks.get(uint48(id));
    const place = record && placeIn(record);
    const data = place ? room.subarray(0, place.length) : record?.subarray(HEADER_BYTES);
    const whole = record && data && (!place || this.chunks.read(place, data));
    if (whole && record.length >= HEADER_BYTES && crc32(data) === record.readUInt32BE(1)) return data;
    this.log.error({ block: id, chunk: place && this.chunks.pathOf(place.chunk) }, "damaged block");
    throw new Errno("EIO", "stored data is damaged");
  }

  /** Makes a block of a copy of `data`. */
  create(data: Uint8Array): number {
    return this.patch(0, 0, data);
  }

  /**
   * Returns a block that holds `base` (0 for none) with `data` written at `offset`: `base` itself, when that may
   * be changed, or else a new one. The caller's reference to `base` stays its own.
   */
  patch(base: number, offset: number, data: Uint8Array): number {
    if (data.length === BLOCK_BYTES) return this.save(this.ids.next(), data);
    const id = this.drafts.has(base) && this.refs.count(base) === 1 ? base : this.ids.next();
    const end = offset + data.length;
    let draft = this.drafts.get(id);
    if (!draft || draft.room.length < end) {
      const old = base ? this.read(base) : NOTHING;
      const wanted = draft ? Math.min(Math.max(end, 2 * draft.room.length), BLOCK_BYTES) : end;
      draft = { room: Buffer.allocUnsafe(Math.max(old.length, wanted)), length: old.length };
      draft.room.set(old);
      this.drafts.set(id, draft);
      this.db.wrote(draft.room.length);
    }
    if (offset > draft.length) draft.room.fill(0, draft.length, offset);
    draft.room.set(data, offset);
    draft.length = Math.max(draft.length, end);
    return id;
  }

  retain(id: number): void {
    this.refs.increment(id);
  }

  release(id: number): void {
    if (!this.refs.decrement(id) || this.drafts.delete(id)) return;
    this.vacate(id, this.placeOf(id));
    this.db.tables.blocks.delete(uint48(id));
  }

  placeOf(id: number): Place | undefined {
    const record = this.db.tables.blocks.get(uint48(id));
    return record && placeIn(record);
  }

  *inChunk(chunk: number): Generator<number> {
    const prefix = uint48(chunk);
    for (const key of this.db.tables.placements.scan(prefix, endOf(prefix)))
      yield readUint48(key, UINT48_BYTES);
  }

  /** Moves a block to the newest chunk. Trees name blocks by id, so none of them changes. */
  relocate(id: number): void {
    const place = this.placeOf(id);
    if (!place) return;
    this.save(id, this.read(id));
    this.vacate(id, place);
  }

  stage(): void {
    for (const [id, { room, length }] of this.drafts) this.save(id, room.subarray(0, length));
    this.drafts.clear();
  }

  private save(id: number, data: Uint8Array): number {
    const isInline = data.length <= INLINE_MAX_BYTES;
    const record = Buffer.allocUnsafe(HEADER_BYTES + (isInline ? data.length : UINT48_BYTES + 8));
    record[0] = isInline ? Kind.inline : Kind.inChunk;
    record.writeUInt32BE(crc32(data), 1);
    if (isInline) {
      record.set(data, HEADER_BYTES);
    } else {
      const { chunk, offset, length } = this.chunks.append(data);
      record.writeUInt32BE(length, record.writeUInt32BE(offset, record.writeUIntBE(chunk, HEADER_BYTES, 6)));
      this.db.tables.placements.put(uint48(chunk) + uint48(id), NOTHING);
    }
    this.db.tables.blocks.put(uint48(id), record);
    return id;
  }

  private vacate(id: number, place: Place | undefined): void {
    if (!place) return;
    this.db.tables.placements.delete(uint48(place.chunk) + uint48(id));
    this.chunks.free(place);
  }
}

function placeIn(record: Buffer): Place | undefined {
  if (record[0] !== Kind.inChunk || record.length !== HEADER_BYTES + UINT48_BYTES + 8) return undefined;
  return {
    chunk: record.readUIntBE(HEADER_BYTES, UINT48_BYTES),
    offset: record.readUInt32BE(HEADER_BYTES + UINT48_BYTES),
    length: record.readUInt32BE(HEADER_BYTES + UINT48_BYTES + 4),
  };
}
