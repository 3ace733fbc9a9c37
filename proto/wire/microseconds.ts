import { create } from "@bufbuild/protobuf";
import { TimestampSchema, type Timestamp } from "@bufbuild/protobuf/wkt";

/** The time since 1970. The fine clock does not follow a step of the system's, and is then left aside. */
export function nowUs(): number {
  const [fineMs, wallMs] = [performance.timeOrigin + performance.now(), Date.now()];
  return Math.floor(1000 * (fineMs >= wallMs && fineMs < wallMs + 1 ? fineMs : wallMs));
}

export function timestampFromUs(timeUs: number): Timestamp {
  return create(TimestampSchema, { seconds: BigInt(Math.floor(timeUs / 1e6)), nanos: (timeUs % 1e6) * 1000 });
}

/** Rounded down, and kept within what a number holds exactly: 1970 to 2255. */
export function timestampUs({ seconds, nanos }: Timestamp): number {
  return Math.min(Math.max(Number(seconds) * 1e6 + Math.floor(nanos / 1000), 0), Number.MAX_SAFE_INTEGER - 1);
}
