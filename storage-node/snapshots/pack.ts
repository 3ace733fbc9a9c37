import { PIECE_BYTES } from "../../proto/wire/limits.js";
import { read } from "../fs/content.js";
import type { Extent } from "../fs/holes.js";
import type { Inode } from "../fs/inode.js";
import { Kind, limit, numberOf, prefix } from "../fs/keys.js";
import type { Quota, Volume } from "../fs/volume.js";
import { BLOCK_BYTES } from "../store/blocks.js";
import { readUint48 } from "../store/bytes.js";
import { Pacer } from "../store/pacer.js";
import { Budget } from "./budget.js";
import { placed } from "./failure.js";
import { encodeMember, END_OF_ARCHIVE } from "./tar/encode.js";
import { paddingAfter } from "./tar/header.js";
import { dataOf, EXTENTS_MAX, shown } from "./tar/member.js";
import { lengthOf, tooManyExtents } from "./tar/sparse.js";
import { memberOf, walk } from "./walk.js";

/** A volume that does not change, as a tar in pieces. Fails rather than make one that `quota` could not take. */
export async function* pack(volume: Volume, quota: Quota, signal: AbortSignal): AsyncGenerator<Buffer> {
  const pacer = new Pacer(signal);
  const budget = new Budget(quota);
  const output = new Output();
  let entries = 0;
  for (const visit of walk(volume)) {
    try {
      if (pacer.due) await pacer.rest();
      const member = memberOf(volume, visit);
      if (!member) continue;
      if (member.size > 0) member.extents = await sparseExtentsOf(volume, visit.inode, pacer);
      const head = encodeMember(member);
      budget.admit(member, head.length, entries++);
      output.add(head);
      for (const { start, end } of dataOf(member)) {
        for (let at = start; at < end; at += BLOCK_BYTES) {
          read(volume, visit.inode, at, output.reserve(Math.min(BLOCK_BYTES, end - at)));
          if (output.isFull) yield output.take();
          if (pacer.due) await pacer.rest();
        }
      }
      output.reserve(paddingAfter(lengthOf(dataOf(member)))).fill(0);
      if (output.isFull) yield output.take();
    } catch (error) {
      throw placed(error, `at ${shown(visit.path)}`);
    }
  }
  output.add(END_OF_ARCHIVE);
  yield output.take();
}

/**
 * The runs of data in a file with holes. A block's missing tail is a hole too: filled in, it could take a restore
 * past the quota. GNU tar needs each run but the last to be whole records, and unpack.ts takes that padding off.
 */
async function sparseExtentsOf(volume: Volume, inode: Inode, pacer: Pacer): Promise<Extent[] | undefined> {
  const extents: Extent[] = [];
  let storedBytes = 0;
  for (const { key, value } of volume.tree.scan(
    prefix(inode.ino, Kind.block),
    limit(inode.ino, Kind.block),
  )) {
    const [start, length] = [numberOf(key) * BLOCK_BYTES, readUint48(value)];
    const end = Math.min(start + length + paddingAfter(length), inode.size);
    const last = extents.at(-1);
    if (last?.end === start) last.end = end;
    else if (extents.push({ start, end }) > EXTENTS_MAX) throw tooManyExtents();
    storedBytes += length;
    if (pacer.due) await pacer.rest();
  }
  return storedBytes < inode.size ? extents : undefined;
}

/** Gathers small members into pieces that are worth a trip to the thread pool. */
class Output {
  private piece = Output.blank();
  private length = 0;

  private static blank(): Buffer {
    return Buffer.allocUnsafe(PIECE_BYTES + 2 * BLOCK_BYTES);
  }

  get isFull(): boolean {
    return this.length >= PIECE_BYTES;
  }

  /** The next bytes, all of which the caller must fill. */
  reserve(bytes: number): Buffer {
    const end = this.length + bytes;
    if (end > this.piece.length) this.piece = Buffer.concat([this.piece], end + BLOCK_BYTES);
    return this.piece.subarray(this.length, (this.length = end));
  }

  add(data: Buffer): void {
    this.reserve(data.length).set(data);
  }

  take(): Buffer {
    const full = this.piece.subarray(0, this.length);
    [this.piece, this.length] = [Output.blank(), 0];
    return full;
  }
}
