import type { Bytes } from "../../store/bytes.js";
import { ArchiveError } from "./member.js";

export const RECORD_BYTES = 512;
export const NAME_FIELD_BYTES = 100;
/** The most that a size or time holds in octal. */
export const OCTAL_MAX = 8 ** 11 - 1;

export type Field = readonly [at: number, length: number];

const FIELDS = {
  name: [0, NAME_FIELD_BYTES],
  mode: [100, 8],
  uid: [108, 8],
  gid: [116, 8],
  size: [124, 12],
  mtime: [136, 12],
  checksum: [148, 8],
  flag: [156, 1],
  target: [157, NAME_FIELD_BYTES],
  magic: [257, 8],
  prefix: [345, 155],
} as const satisfies Record<string, Field>;

const POSIX_MAGIC = "ustar";
const SPACE = 32;
/** Marks a number in base 256, which is GNU's form for what octal cannot hold. */
const BINARY = 0x80;

/** The record that starts each member. */
export interface Header {
  flag: string;
  name: Bytes;
  target: Bytes;
  mode: number;
  uid: number;
  gid: number;
  size: number;
  mtime: number;
}

export const paddingAfter = (bytes: number): number => (RECORD_BYTES - (bytes % RECORD_BYTES)) % RECORD_BYTES;

/** Fills a record of zeros. Names are cut to fit. */
export function encodeHeader(header: Header, record: Buffer): void {
  for (const name of ["name", "flag", "target"] as const) writeText(record, FIELDS[name], header[name]);
  for (const name of ["mode", "uid", "gid", "size", "mtime"] as const) {
    writeNumber(record, FIELDS[name], header[name]);
  }
  writeText(record, FIELDS.magic, `${POSIX_MAGIC}\x0000`);
  writeNumber(record, FIELDS.checksum, checksumOf(record));
}

export function decodeHeader(record: Buffer): Header {
  if (!isHeader(record)) throw new ArchiveError("a header fails its checksum");
  // GNU's own format has another magic, and keeps other things where the prefix would be.
  const prefix = readText(record, FIELDS.magic) === POSIX_MAGIC ? readText(record, FIELDS.prefix) : "";
  return {
    flag: readText(record, FIELDS.flag),
    name: (prefix && `${prefix}/`) + readText(record, FIELDS.name),
    target: readText(record, FIELDS.target),
    mode: readCount(record, FIELDS.mode),
    uid: readCount(record, FIELDS.uid),
    gid: readCount(record, FIELDS.gid),
    size: readCount(record, FIELDS.size),
    mtime: readNumber(record, FIELDS.mtime),
  };
}

export function isHeader(record: Buffer): boolean {
  return (
    record.length >= RECORD_BYTES && parseInt(readText(record, FIELDS.checksum), 8) === checksumOf(record)
  );
}

export function readCount(record: Buffer, field: Field): number {
  const value = readNumber(record, field);
  if (value < 0 || !Number.isSafeInteger(value))
    throw new ArchiveError("a header holds a number out of range");
  return value;
}

export function untilNul(text: Bytes): Bytes {
  const end = text.indexOf("\0");
  return end < 0 ? text : text.slice(0, end);
}

function readText(record: Buffer, [at, length]: Field): Bytes {
  return untilNul(record.toString("latin1", at, at + length));
}

function writeText(record: Buffer, [at, length]: Field, text: Bytes): void {
  record.write(text, at, length, "latin1");
}

function readNumber(record: Buffer, field: Field): number {
  const [at, length] = field;
  if (record[at]! & BINARY) {
    return Number(BigInt.asIntN(8 * length - 1, BigInt(`0x${record.toString("hex", at, at + length)}`)));
  }
  const digits = readText(record, field).trim();
  if (!/^[0-7]*$/.test(digits)) throw new ArchiveError("a header holds a malformed number");
  return parseInt(digits || "0", 8);
}

function writeNumber(record: Buffer, [at, length]: Field, value: number): void {
  const digits = value.toString(8).padStart(length - 1, "0");
  if (digits.length < length) return void record.write(digits, at, "latin1");
  record[at] = BINARY;
  record.writeUIntBE(value, at + length - 6, 6);
}

/** The sum of the bytes, with spaces in place of the sum itself. */
function checksumOf(record: Buffer): number {
  const [at, length] = FIELDS.checksum;
  let sum = length * SPACE;
  for (let i = 0; i < at; i++) sum += record[i]!;
  for (let i = at + length; i < RECORD_BYTES; i++) sum += record[i]!;
  return sum;
}
