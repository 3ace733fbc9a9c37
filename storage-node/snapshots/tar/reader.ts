import { MiB } from "../../../proto/wire/limits.js";
import type { Bytes } from "../../store/bytes.js";
import { decodeHeader, paddingAfter, RECORD_BYTES, untilNul, type Header } from "./header.js";
import { isZeros, type Input } from "./input.js";
import { ArchiveError, EXTENSIONS_MAX_BYTES, shown, type Member, type MemberType } from "./member.js";
import { decodePax, parseCount, parseTime, xattrsIn, type PaxRecords } from "./pax.js";
import { lengthOf, readGnuMap, readPaxMap } from "./sparse.js";

/** Beyond POSIX's: no flag is the oldest form of a file, `S` a sparse one, `D` a directory with a listing. */
const TYPES: Record<string, MemberType> = {
  "": "file",
  0: "file",
  7: "file",
  S: "file",
  1: "hardlink",
  2: "symlink",
  5: "directory",
  D: "directory",
  6: "fifo",
};
const DEVICE_FLAGS = ["3", "4"];
/** pax headers for one member and for all, GNU's long name and long target, and a volume's label. */
const EXTENSION_FLAGS = ["x", "X", "g", "L", "K", "V"];
const EXTENSIONS_MAX = 8;
/** Of a global header's keys, only these make sense for more than one member. */
const GLOBAL_KEYS = ["mtime", "uid", "gid"];
/** Tools fill up their last block with zeros, 10 KiB by default. */
const PADDING_MAX_BYTES = 16 * MiB;

/** Reads ustar, pax, GNU and V7 archives. After each member, the caller takes exactly its data from `input`. */
export class TarReader {
  /** Where the reader is, in words for an error message. */
  place = "at the start";
  private lastPath?: Bytes;
  private memberAt = 0;
  private readonly globals = new Map<Bytes, Bytes>();

  constructor(private readonly input: Input) {}

  /** Straight after `next`: all that came before the member's data. */
  get headerBytes(): number {
    return this.input.position - this.memberAt;
  }

  /** Undefined once the archive has ended, and proved whole. */
  async next(): Promise<Member | undefined> {
    await this.input.read(paddingAfter(this.input.position));
    if (this.lastPath !== undefined) this.place = `after member ${shown(this.lastPath)}`;
    this.memberAt = this.input.position;
    let records: PaxRecords = [];
    for (let extensions = 0; extensions <= EXTENSIONS_MAX; extensions++) {
      const record = await this.input.read(RECORD_BYTES);
      if (isZeros(record)) return this.end(records);
      const header = decodeHeader(record);
      if (!EXTENSION_FLAGS.includes(header.flag)) return this.member(header, record, records);
      const text = await this.readText(header.size);
      if (header.flag === "L") records.push(["path", untilNul(text)]);
      else if (header.flag === "K") records.push(["linkpath", untilNul(text)]);
      else if (header.flag === "g") this.setGlobals(decodePax(text));
      else if (header.flag !== "V") records = records.concat(decodePax(text));
    }
    throw new ArchiveError(`more than ${EXTENSIONS_MAX} extended headers come in a row`);
  }

  private async member(header: Header, record: Buffer, records: PaxRecords): Promise<Member> {
    const pax = new Map([...this.globals, ...records]);
    const count = (key: "size" | "uid" | "gid"): number =>
      pax.get(key) ? parseCount(pax.get(key)) : header[key];
    const path = pax.get("GNU.sparse.name") || pax.get("path") || header.name;
    this.place = `at member ${shown((this.lastPath = path))}`;
    const mtime = pax.get("mtime");
    const member: Member = {
      type: typeOf(header.flag, path, count("size")),
      path,
      target: pax.get("linkpath") || header.target,
      mode: header.mode & 0o7777,
      uid: count("uid"),
      gid: count("gid"),
      mtimeNs: mtime ? parseTime(mtime) : BigInt(header.mtime) * 1_000_000_000n,
      size: 0,
      xattrs: xattrsIn(records),
    };
    if (header.flag === "D") await this.readText(count("size"));
    if (member.type !== "file") return member;

    const gnuMap = header.flag === "S" ? await readGnuMap(record, this.input) : undefined;
    const dataEnd = this.input.position + count("size");
    const sparse = gnuMap ?? (await readPaxMap(records, this.input));
    if (sparse && this.input.position + lengthOf(sparse.extents) !== dataEnd) {
      throw new ArchiveError("its sparse map does not match its size");
    }
    return { ...member, size: count("size"), ...sparse };
  }

  private async readText(size: number): Promise<Bytes> {
    if (this.headerBytes + size > EXTENSIONS_MAX_BYTES) {
      throw new ArchiveError(`a member's headers are larger than ${EXTENSIONS_MAX_BYTES / MiB} MiB`);
    }
    return (await this.input.read(size + paddingAfter(size))).toString("latin1", 0, size);
  }

  private setGlobals(records: PaxRecords): void {
    for (const [key, value] of records) if (GLOBAL_KEYS.includes(key)) this.globals.set(key, value);
  }

  /** Reads to the very end, where gzip keeps its checksum. A header that was zeroed must not pass for the end. */
  private async end(unused: PaxRecords): Promise<undefined> {
    if (unused.length > 0) throw new ArchiveError("the archive is truncated: a header has no member");
    const start = this.input.position;
    for await (const piece of this.input.remainder()) {
      if (!isZeros(piece)) throw new ArchiveError("data follows the mark that ends the archive");
      if (this.input.position - start > PADDING_MAX_BYTES) {
        throw new ArchiveError(
          `more than ${PADDING_MAX_BYTES / MiB} MiB of zeros follow the end of the archive`,
        );
      }
    }
    if (this.input.position - start < RECORD_BYTES) throw new ArchiveError("the archive is truncated");
  }
}

function typeOf(flag: string, path: Bytes, size: number): MemberType {
  const type = TYPES[flag];
  // Before ustar, the slash was all that marked a directory.
  if (type) return type === "file" && size === 0 && path.endsWith("/") ? "directory" : type;
  if (DEVICE_FLAGS.includes(flag)) throw new ArchiveError("it is a device, which a snapshot cannot hold");
  throw new ArchiveError(`its type, ${shown(flag)}, is not supported`);
}
