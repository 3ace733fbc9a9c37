import { expect, test } from "vitest";
import { parseRange, resolveRange } from "./range.js";

test.each([
  ["bytes=0-0", 0, 1],
  ["bytes=2-5", 2, 4],
  ["bytes=7-", 7, 3],
  ["bytes=7-99999999999999999999999", 7, 3],
  ["bytes=-4", 6, 4],
  ["bytes=-400", 0, 10],
  ["BYTES= 1-2", 1, 2],
])("%s covers its part of ten bytes", (header, start, length) => {
  expect(resolveRange(parseRange(header), 10)).toEqual({ start, length });
});

test.each(["bytes=10-", "bytes=11-20", "bytes=-0", "bytes=99999999999999999999999-"])(
  "%s covers none of ten bytes",
  (header) => expect(resolveRange(parseRange(header), 10).length).toBe(0),
);

test.each([undefined, "", "bytes=-", "bytes=5-2", "bytes=0-1,4-5", "lines=1-2", "bytes=a-b"])(
  "%s is ignored",
  (header) => expect(parseRange(header)).toBeUndefined(),
);
