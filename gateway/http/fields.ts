import assert from "node:assert";
import { timestampMs, type Timestamp } from "@bufbuild/protobuf/wkt";
import { Type } from "@sinclair/typebox";

const EARLIEST_MS = Date.parse("0001-01-01T00:00:00Z");
const LATEST_MS = Date.parse("9999-12-31T23:59:59.999Z");

export const Time = Type.String({ format: "date-time" });

/** Always the same width, since clients sort times as text. `touch` can set a year that would not fit. */
export function isoTime(time: Timestamp | undefined): string {
  return new Date(Math.min(Math.max(timestampMs(present(time)), EARLIEST_MS), LATEST_MS)).toISOString();
}

export function isoTimeOrNull(time: Timestamp | undefined): string | null {
  return time ? isoTime(time) : null;
}

/** A field that the daemon always sets, though protobuf cannot promise it. */
export function present<T>(field: T | undefined): T {
  assert(field !== undefined, "the daemon's answer lacks a field");
  return field;
}
