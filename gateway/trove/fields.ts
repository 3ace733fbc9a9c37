import assert from "node:assert";
import { timestampMs, type Timestamp } from "@bufbuild/protobuf/wkt";
import { Type } from "@sinclair/typebox";
import { Nullable } from "../http/schemas.js";

const EARLIEST_MS = Date.parse("0001-01-01T00:00:00Z");
const LATEST_MS = Date.parse("9999-12-31T23:59:59.999Z");

export const NamespaceHeader = Type.Object({
  "X-Namespace": Type.Optional(Type.String({ description: "Required unless the key is locked to one" })),
});

export const InWorkspace = Type.Object({ workspace_id: Type.String() });

export const RelativePath = Type.String({
  description: "Relative to the namespace root, without the `workspace/` prefix",
});

export const ShownPath = Type.String({ description: "Starts with `workspace/`" });

export const PageQuery = Type.Object({
  limit: Type.Optional(
    Type.Integer({ minimum: 1, maximum: 2 ** 32 - 1, description: "A page has at most 1,000" }),
  ),
  cursor: Type.Optional(Type.String({ description: "The previous page's `next_cursor`" })),
});

export const NextCursor = Nullable(
  Type.String({ description: "The `cursor` of the next page, if there is one" }),
);

export const AtCheckpoint = Type.Optional(Type.String({ description: "Reads the state of this checkpoint" }));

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
