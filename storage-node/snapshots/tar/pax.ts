import type { Bytes } from "../../store/bytes.js";
import { ArchiveError } from "./member.js";

/** In order, since the oldest sparse format repeats its keys. */
export type PaxRecords = [key: Bytes, value: Bytes][];

/** Bounds the time for which one header keeps the thread. */
const RECORDS_MAX = 50_000;
const SECOND_NS = 1_000_000_000n;
const XATTR = "SCHILY.xattr.";
const BSD_XATTR = "LIBARCHIVE.xattr.";

/** Each record is `<length> <key>=<value>\n`, where the length counts its own digits. */
export function encodePax(records: PaxRecords): Bytes {
  let text = "";
  for (const [key, value] of records) {
    const rest = ` ${key}=${value}\n`;
    const guess = rest.length + `${rest.length}`.length;
    text += `${rest.length + `${guess}`.length}${rest}`;
  }
  return text;
}

export function decodePax(text: Bytes): PaxRecords {
  const records: PaxRecords = [];
  const start = /(\d{1,9}) ([^=]+)=/y;
  for (let at = 0; at < text.length;) {
    start.lastIndex = at;
    const [, length, key] = start.exec(text) ?? [];
    const end = at + Number(length);
    if (key === undefined || end <= start.lastIndex || text[end - 1] !== "\n") {
      throw new ArchiveError("a pax header is malformed");
    }
    if (records.push([key, text.slice(start.lastIndex, end - 1)]) > RECORDS_MAX) {
      throw new ArchiveError(`a pax header has more than ${RECORDS_MAX} records`);
    }
    at = end;
  }
  return records;
}

export function parseCount(text: Bytes | undefined): number {
  if (/^\d{1,15}$/.test(text ?? "")) return Number(text);
  throw new ArchiveError("a size, offset or id is missing or malformed");
}

export function formatTime(ns: bigint): Bytes {
  const digits = `${ns < 0n ? -ns : ns}`.padStart(10, "0");
  return `${ns < 0n ? "-" : ""}${digits.slice(0, -9)}.${digits.slice(-9)}`;
}

export function parseTime(text: Bytes): bigint {
  const [, sign, seconds, fraction = ""] = /^(-?)(\d{1,20})(?:\.(\d{0,40}))?$/.exec(text) ?? [];
  if (seconds !== undefined) {
    return (sign ? -1n : 1n) * (BigInt(seconds) * SECOND_NS + BigInt(fraction.padEnd(9, "0").slice(0, 9)));
  }
  // Python prints a float, which takes an exponent within 100 µs of 1970.
  if (/^-?\d(\.\d{1,20})?e-\d\d$/.test(text)) return BigInt(Math.round(Number(text) * 1e9));
  throw new ArchiveError("a pax header holds a malformed time");
}

/** A key ends at its first `=`, so GNU tar escapes that in a name. */
export function xattrRecord(name: Bytes, value: Bytes): PaxRecords[number] {
  return [XATTR + name.replace(/[%=]/g, encodeURIComponent), value];
}

/** bsdtar writes each attribute in both forms, and only its own says exactly what the name is. */
export function xattrsIn(records: PaxRecords): Map<Bytes, Bytes> {
  const isBsd = records.some(([key]) => key.startsWith(BSD_XATTR));
  const [prefix, escapes] = isBsd ? [BSD_XATTR, /%[\dA-F]{2}/gi] : [XATTR, /%25|%3D/g];
  const xattrs = new Map<Bytes, Bytes>();
  for (const [key, value] of records) {
    if (!key.startsWith(prefix)) continue;
    const name = key.slice(prefix.length).replace(escapes, (code) => fromHex(code.slice(1)));
    xattrs.set(name, isBsd ? Buffer.from(value, "base64").toString("latin1") : value);
  }
  return xattrs;
}

function fromHex(digits: string): Bytes {
  return String.fromCharCode(parseInt(digits, 16));
}
