/**
 * A segment is a gzip stream of records, so two segments joined are one. A record is its kind, the lengths of its three
 * fields in 16, 16 and 32 bits, and those: a key, a value and data. Records name keys and not nodes, so a host that
 * replays them builds trees of its own, which share what the originals shared.
 *
 *   format   data is the version of this format. Each object starts with one
 *   begin    starts the item named by key as a copy of the item named by value, or empty
 *   set      sets a key of that item's tree (fs/keys.ts)
 *   block    the same, with a block, which is data
 *   unset    removes a key
 *   end      finishes the item, in the place of any of its name. Data is JSON: its counts, and what it is
 *   drop     removes the item named by key
 *   only     removes all items but the one named by key
 */
import type { Bytes } from "../store/bytes.js";
import { Errno } from "../store/errno.js";

export const FORMAT = "1";
export const Kind = { format: 0, begin: 1, set: 2, unset: 3, end: 4, drop: 5, only: 6, block: 7 } as const;
export type Kind = (typeof Kind)[keyof typeof Kind];

const HEADER_BYTES = 9;
const NOTHING = new Uint8Array();

export interface SegmentRecord {
  kind: Kind;
  key: Bytes;
  value: Bytes;
  data: Buffer;
}

export function encodeRecord(
  kind: Kind,
  key: Bytes = "",
  value: Bytes = "",
  data: Uint8Array = NOTHING,
): Buffer {
  const record = Buffer.allocUnsafe(HEADER_BYTES + key.length + value.length + data.length);
  record[0] = kind;
  record.writeUInt32BE(data.length, record.writeUInt16BE(value.length, record.writeUInt16BE(key.length, 1)));
  record.set(data, HEADER_BYTES + record.write(key + value, HEADER_BYTES, "latin1"));
  return record;
}

export function* decodeRecords(bytes: Buffer): Generator<SegmentRecord> {
  for (let at = 0; at < bytes.length;) {
    const keyAt = at + HEADER_BYTES;
    if (keyAt > bytes.length) throw damaged("it is cut short");
    const valueAt = keyAt + bytes.readUInt16BE(at + 1);
    const dataAt = valueAt + bytes.readUInt16BE(at + 3);
    const end = dataAt + bytes.readUInt32BE(at + 5);
    if (end > bytes.length) throw damaged("it is cut short");
    if (bytes[at]! > Kind.block) throw damaged("it has a record of an unknown kind");
    const [key, value] = [
      bytes.toString("latin1", keyAt, valueAt),
      bytes.toString("latin1", valueAt, dataAt),
    ];
    yield { kind: bytes[at] as Kind, key, value, data: bytes.subarray(dataAt, end) };
    at = end;
  }
}

export function damaged(why: string): Errno {
  return new Errno("EIO", `a segment of the namespace in the bucket cannot be used: ${why}`);
}
