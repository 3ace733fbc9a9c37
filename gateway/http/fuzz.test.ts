import { ConnectError } from "@connectrpc/connect";
import fc from "fast-check";
import { expect, test } from "vitest";
import { parseInstant } from "./instant.js";
import { parseRange, resolveRange } from "./range.js";
import { normalizeUrl } from "./url.js";

const RUNS = { seed: 11, numRuns: 3000 };
const textOf = (...pieces) => fc.string({ unit: fc.constantFrom(...pieces) });

function unlessRefused(parse) {
  try {
    return parse();
  } catch (error) {
    expect(error).toBeInstanceOf(ConnectError);
  }
}

test("a URL is refused, or decodes, has no raw byte, and stays as it is", () => {
  const property = fc.property(
    textOf("/", "%", "2", "f", "#", "?", "\xc3", "\xa9", "\xff", "%c3%a9", "%00", "a"),
    (target) => {
      const url = unlessRefused(() => normalizeUrl(target));
      if (url !== undefined)
        expect([/[#\x80-\xff]/.test(url), normalizeUrl(url), typeof decodeURIComponent(url)]).toEqual([
          false,
          url,
          "string",
        ]);
    },
  );
  fc.assert(property, RUNS);
});

test("a range is ignored, or lies within the file", () => {
  const property = fc.property(
    textOf("-", "-", "0", "7", "9".repeat(30), " ", ",", "e"),
    fc.nat(100),
    (text, size) => {
      const range = parseRange(`bytes=${text}`);
      const { start, length } = range ? resolveRange(range, size) : { start: 0, length: 0 };
      return [start, length, size - start - length].every(
        (number) => Number.isInteger(number) && number >= 0,
      );
    },
  );
  fc.assert(property, RUNS);
});

test("a time with one character changed is refused, or is the instant that Date reads", () => {
  const times = fc
    .date({ min: new Date(0), max: new Date("9999-01-01"), noInvalidDate: true })
    .map((date) => date.toISOString().replace("Z", "+05:30"));
  const property = fc.property(
    times,
    fc.nat(28),
    fc.constantFrom(..."0123456789-+:x"),
    (time, at, character) => {
      const text = time.slice(0, at) + character + time.slice(at + 1);
      const found = unlessRefused(() => parseInstant("since", text));
      if (found && !Number.isNaN(Date.parse(text)))
        expect(Number(found.seconds) * 1000 + Math.floor(found.nanos / 1e6)).toBe(Date.parse(text));
    },
  );
  fc.assert(property, RUNS);
});
