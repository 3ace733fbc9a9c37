import type { Extent } from "../../fs/holes.js";
import type { Bytes } from "../../store/bytes.js";
import { paddingAfter, readCount, RECORD_BYTES } from "./header.js";
import type { Input } from "./input.js";
import { ArchiveError, EXTENTS_MAX } from "./member.js";
import { parseCount, type PaxRecords } from "./pax.js";

/** Where GNU's own format keeps pairs of offset and length: in the header, and in the records that continue it. */
const IN_HEADER = { at: 386, pairs: 4, continuesAt: 482 };
const IN_CONTINUATION = { at: 0, pairs: 21, continuesAt: 504 };
const REAL_SIZE_AT = 483;
const NUMBER_BYTES = 12;
const DIGITS_MAX = 20;
/** A map may end with an empty run, which marks the end of the file. */
const NUMBERS_MAX = 2 * (EXTENTS_MAX + 1);

export interface SparseFile {
  size: number;
  extents: Extent[];
}

export function tooManyExtents(): ArchiveError {
  return new ArchiveError(`it has more than ${EXTENTS_MAX} runs of data between holes`, "too_large");
}

/** The map of GNU's sparse format 1.0, which goes before the data. Tools learn the size from its last run. */
export function encodeMap({ size, extents }: SparseFile): Bytes {
  const runs = extents.at(-1)?.end === size ? extents : [...extents, { start: size, end: size }];
  const text = `${runs.length}\n${runs.map(({ start, end }) => `${start}\n${end - start}\n`).join("")}`;
  return text + "\0".repeat(paddingAfter(text.length));
}

/** Reads the map of a member of type `S`. */
export async function readGnuMap(header: Buffer, input: Input): Promise<SparseFile> {
  const numbers: number[] = [];
  for (let record = header, layout = IN_HEADER; ; layout = IN_CONTINUATION) {
    const end = layout.at + 2 * layout.pairs * NUMBER_BYTES;
    for (let at = layout.at; at < end; at += NUMBER_BYTES)
      numbers.push(readCount(record, [at, NUMBER_BYTES]));
    if (!record[layout.continuesAt]) return toFile(numbers, readCount(header, [REAL_SIZE_AT, NUMBER_BYTES]));
    if (numbers.length > NUMBERS_MAX) throw tooManyExtents();
    record = await input.read(RECORD_BYTES);
  }
}

/** Reads the map of a pax member, if it has one: from its records in formats 0.0 and 0.1, or else from `input`. */
export async function readPaxMap(records: PaxRecords, input: Input): Promise<SparseFile | undefined> {
  const valueOf = (name: string): Bytes | undefined =>
    records.findLast(([key]) => key === `GNU.sparse.${name}`)?.[1];
  const size = valueOf("realsize") ?? valueOf("size");
  const major = valueOf("major") ?? "0";
  if (major === "1") return toFile(await readNumbers(input), parseCount(size));
  if (major !== "0") throw new ArchiveError("its sparse format is unknown");
  if (size === undefined) return undefined;
  const numbers =
    valueOf("map")?.split(",", NUMBERS_MAX + 1) ??
    records.filter(([key]) => /^GNU\.sparse\.(offset|numbytes)$/.test(key)).map(([, value]) => value);
  if (numbers.length > NUMBERS_MAX) throw tooManyExtents();
  return toFile(numbers.map(parseCount), parseCount(size));
}

async function readNumbers(input: Input): Promise<number[]> {
  const numbers: number[] = [];
  for (let wanted: number | undefined, unfinished = ""; unfinished.length <= DIGITS_MAX;) {
    const lines = (unfinished + (await input.read(RECORD_BYTES)).toString("latin1")).split("\n");
    unfinished = lines.pop()!;
    for (const line of lines) {
      if (wanted === undefined) wanted = 2 * parseCount(line);
      else numbers.push(parseCount(line));
      if (wanted > NUMBERS_MAX) throw tooManyExtents();
      if (numbers.length === wanted) return numbers;
    }
  }
  throw new ArchiveError("its sparse map is malformed");
}

function toFile(numbers: number[], size: number): SparseFile {
  const extents: Extent[] = [];
  for (let i = 0; i < numbers.length; i += 2) {
    const start = numbers[i]!;
    const end = start + (numbers[i + 1] ?? Infinity);
    if (end === start) continue;
    if (start < (extents.at(-1)?.end ?? 0) || end > size) {
      throw new ArchiveError("its sparse map is out of order, or reaches past the end of the file");
    }
    extents.push({ start, end });
  }
  return { size, extents };
}

export function lengthOf(extents: Extent[]): number {
  return extents.reduce((sum, { start, end }) => sum + end - start, 0);
}
