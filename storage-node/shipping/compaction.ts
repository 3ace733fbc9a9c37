import type { Segment } from "../../proto/gen/troved/storage/v1/ledger_pb.js";
import { KiB, MiB } from "../../proto/wire/limits.js";
import { INODE_COST_BYTES } from "../fs/volume.js";
import { LIVE, sandboxIdOf, type Item } from "./contents.js";
import { OBJECT_BYTES } from "./encode.js";

/** A chain is looked at after this many shipments, after a large one, and after the first in an hour. */
export const REVIEW = { shipments: 32, bytes: MiB, ms: 3_600_000 };
/** Replaying a shipment costs about as much as this many bytes do. */
const SHIPMENT_COST_BYTES = 4 * KiB;
const SLACK_BYTES = 8 * MiB;
/** It may be many times as large once it is unpacked, which a replay does in memory. */
const JOINED_MAX_BYTES = OBJECT_BYTES / 8;

const bytesOf = (segments: Segment[]): number => segments.reduce((sum, { bytes }) => sum + Number(bytes), 0);

/**
 * Whether to write a new whole copy: when the changes have outgrown the last one, which bounds both the time of a
 * takeover and the bytes written to twice the least; or when most of what the chain holds is deleted.
 */
export function needsNewBase(
  segments: Segment[],
  baseSequence: bigint,
  items: Item[],
  isHourly: boolean,
): boolean {
  const baseBytes = bytesOf(segments.filter(({ sequence }) => sequence <= baseSequence));
  const shipments = Number((segments.at(-1)?.sequence ?? baseSequence) - baseSequence);
  const bytes = bytesOf(segments);
  if (bytes + shipments * SHIPMENT_COST_BYTES > 2 * baseBytes + SLACK_BYTES) return true;
  // This is an estimate, which a new copy may not bear out.
  return isHourly && bytes > 4 * sizeOf(items) + SLACK_BYTES;
}

/** The latest small changes, to be joined. An object is taken in again only once those after it are half its size. */
export function joinable(segments: Segment[], baseSequence: bigint): Segment[] {
  const run: Segment[] = [];
  for (const segment of segments.toReversed()) {
    const [bytes, later] = [Number(segment.bytes), bytesOf(run)];
    if (segment.sequence <= baseSequence || bytes + later > JOINED_MAX_BYTES || bytes > 2 * later + 64 * KiB)
      break;
    run.unshift(segment);
  }
  return run.length > 1 ? run : [];
}

/** About what a whole copy would take: the oldest version, and all that was written since. */
function sizeOf(items: Item[]): number {
  const size = ({ version: { usage } }: Item): number => usage.bytes + usage.inodes * INODE_COST_BYTES;
  const live = items.find(({ name }) => name === LIVE);
  const own = items.filter(({ name }) => sandboxIdOf(name)).reduce((sum, item) => sum + size(item), 0);
  return own + (live ? size(items[0]!) + live.version.churn - items[0]!.version.churn : 0);
}
