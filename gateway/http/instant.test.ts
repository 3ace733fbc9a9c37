import { expect, test } from "vitest";
import { isoMicroseconds } from "../../proto/wire/events.js";
import { timestampUs } from "../../proto/wire/microseconds.js";
import { parseInstant } from "./instant.js";

test.each([
  ["2026-05-04T12:01:00.000007Z", "2026-05-04T12:01:00.000007Z"],
  ["2026-05-04T12:01:00.123456+00:00", "2026-05-04T12:01:00.123456Z"],
  ["2026-05-04T12:01:00.123456 00:00", "2026-05-04T12:01:00.123456Z"],
  ["2026-05-04t12:01:00,999999999z", "2026-05-04T12:01:00.999999Z"],
  ["2026-05-04 12:01-0530", "2026-05-04T17:31:00.000000Z"],
  ["2026-05-04T00:00:00.5+02\n", "2026-05-03T22:00:00.500000Z"],
  ["2028-02-29", "2028-02-29T00:00:00.000000Z"],
])("%j is %s", (text, shown) => {
  expect(isoMicroseconds(timestampUs(parseInstant("since", text)))).toBe(shown);
});

test.each([
  "",
  "1h",
  "1777896060",
  "2026-02-30",
  "2026-05-04T24:00:00Z",
  "2026-05-04T12:01:00+25:00",
  "05/04/2026",
])("%j is refused", (text) => {
  expect(() => parseInstant("since", text)).toThrow('"since" is not valid');
});
