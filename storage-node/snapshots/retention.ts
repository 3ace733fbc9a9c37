import { refusal } from "../../proto/wire/errors.js";
import type { Quota } from "../fs/volume.js";
import type { SnapshotRecord } from "./bucket.js";

const HOUR_MS = 3_600_000;
const DAY_MS = 24 * HOUR_MS;
const KEPT_MS = { snap: 30 * DAY_MS, auto: 7 * DAY_MS };
/** Under a day, so that yesterday's automatic snapshot does not stand in for today's. */
const RECENT_MS = 23 * HOUR_MS;
/** For one namespace. Automatic snapshots are outside both limits: their window bounds them. */
export const SNAPSHOTS_MAX = 1000;
const QUOTAS_MAX = 10;

export type SnapshotKind = keyof typeof KEPT_MS;

const kindOf = ({ id }: SnapshotRecord): SnapshotKind => (id.startsWith("auto-") ? "auto" : "snap");

export function isExpired(record: SnapshotRecord, nowMs: number): boolean {
  return nowMs - record.createdAtMs >= KEPT_MS[kindOf(record)];
}

export function isRecent(record: SnapshotRecord, nowMs: number): boolean {
  return nowMs - record.createdAtMs < RECENT_MS;
}

/** Refuses one more snapshot beside those `kept` and those that `others` jobs may be about to add. */
export function requireRoomBeside(kept: SnapshotRecord[], others: number, quota: Quota): void {
  const manual = kept.filter((record) => kindOf(record) === "snap");
  if (manual.length + others >= SNAPSHOTS_MAX) {
    throw refusal("out_of_space", `a namespace keeps at most ${SNAPSHOTS_MAX} snapshots; delete some`);
  }
  if (manual.reduce((sum, { sizeBytes }) => sum + sizeBytes, 0) >= QUOTAS_MAX * quota.bytes) {
    throw refusal(
      "out_of_space",
      `the namespace's snapshots fill ${QUOTAS_MAX} times its quota; delete some`,
    );
  }
}
