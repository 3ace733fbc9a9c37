import { create } from "@bufbuild/protobuf";
import { TimestampSchema, type Timestamp } from "@bufbuild/protobuf/wkt";
import { refusal } from "../../proto/wire/errors.js";

/** A `+` that was not escaped in a query arrives as a space. */
const ISO =
  /^(\d{4}-\d\d-\d\d)(?:[T ](\d\d:\d\d)(?::(\d\d)(?:[.,](\d{1,9}))?)?(?:Z|([-+ ])([01]\d|2[0-3])(?::?([0-5]\d))?)?)?$/i;

/** Reads an ISO 8601 time or date exactly, where `Date` would drop the microseconds. With no zone it is UTC. */
export function parseInstant(field: string, text: string | undefined): Timestamp | undefined {
  if (text === undefined) return undefined;
  const [, day, clock = "00:00", second = "00", fraction = "", sign, hours = 0, minutes = 0] =
    ISO.exec(text.trim()) ?? [];
  const local = `${day}T${clock}:${second}.000Z`;
  const localMs = Date.parse(local);
  // `Date` takes 30 February for a day in March.
  if (Number.isNaN(localMs) || new Date(localMs).toISOString() !== local) {
    throw refusal("invalid_field", `"${field}" is not valid: expected a time such as 2026-05-04T12:01:00Z`);
  }
  const offsetSeconds = (sign === "-" ? -60 : 60) * (Number(hours) * 60 + Number(minutes));
  return create(TimestampSchema, {
    seconds: BigInt(localMs / 1000 - offsetSeconds),
    nanos: Number(fraction.padEnd(9, "0")),
  });
}
