import { KiB, MiB } from "../../proto/wire/limits.js";
import type { Quota } from "../fs/volume.js";
import { BLOCK_BYTES } from "../store/blocks.js";
import { ArchiveError, dataOf, MEMBER_PATH_MAX_BYTES, type Member } from "./tar/member.js";

const SLACK_BYTES = 32 * MiB;
const HEADER_BYTES_PER_ENTRY = 8 * KiB;

/**
 * Bounds the work in an archive. The quota alone does not: a small gzip stream can hold endless headers, or
 * members that replace each other. Packing keeps the same account, so that it never makes what unpacking refuses.
 */
export class Budget {
  private headerBytes = 0;
  private contentBytes = 0;

  constructor(private readonly quota: Quota) {}

  /** `headerBytes` is all that came before the member's data, and `entries` how many the tree has without it. */
  admit(member: Member, headerBytes: number, entries: number): void {
    if (Math.max(member.path.length, member.target.length) > MEMBER_PATH_MAX_BYTES) {
      throw new ArchiveError(`its path is longer than ${MEMBER_PATH_MAX_BYTES} bytes`, "too_large");
    }
    let xattrBytes = 0;
    for (const value of member.xattrs.values()) xattrBytes += value.length;
    this.headerBytes += headerBytes - xattrBytes;
    this.contentBytes += xattrBytes + footprintOf(member);
    if (this.headerBytes > SLACK_BYTES + entries * HEADER_BYTES_PER_ENTRY) {
      const limit = `${SLACK_BYTES / MiB} MiB and ${HEADER_BYTES_PER_ENTRY / KiB} KiB for each entry`;
      throw new ArchiveError(`the archive's headers take more than ${limit}`, "too_large");
    }
    if (this.contentBytes > SLACK_BYTES + 2 * this.quota.bytes) {
      const problem = `the archive expands to over twice the namespace's quota of ${this.quota.bytes} bytes`;
      throw new ArchiveError(problem, "out_of_space");
    }
  }
}

/** The bytes that a file's data takes in the store, where a block holds the zeros before its data too. */
function footprintOf(member: Member): number {
  let [bytes, lastEnd] = [0, 0];
  for (const { start, end } of dataOf(member)) {
    bytes += end - Math.max(lastEnd, start - (start % BLOCK_BYTES));
    lastEnd = end;
  }
  return bytes;
}
