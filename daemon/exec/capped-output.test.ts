import { isUtf8 } from "node:buffer";
import fc from "fast-check";
import { expect, test } from "vitest";
import { CappedOutput } from "./capped-output.js";

function capture(bytes: Buffer, maxBytes: number, pieceBytes: number) {
  const output = new CappedOutput(maxBytes);
  for (let at = 0; at < bytes.length; at += pieceBytes) output.append(bytes.subarray(at, at + pieceBytes));
  return output;
}

const maxBytes = fc.integer({ min: 8, max: 64 });
const pieceBytes = fc.integer({ min: 1, max: 200 });

test("keeps any bytes exactly, up to the cap", () => {
  fc.assert(
    fc.property(fc.uint8Array({ maxLength: 64, size: "max" }), pieceBytes, (bytes, piece) => {
      const output = capture(Buffer.from(bytes), Math.max(8, bytes.length), piece);
      expect([output.bytes(), output.isTruncated]).toEqual([Buffer.from(bytes), false]);
    }),
  );
});

test("past the cap, keeps the first and the last half, however the bytes arrive", () => {
  fc.assert(
    fc.property(fc.string({ minLength: 65, maxLength: 500 }), maxBytes, pieceBytes, (text, max, piece) => {
      const output = capture(Buffer.from(text), max, piece);
      expect(output.bytes().toString()).toBe(
        text.slice(0, Math.floor(max / 2)) + text.slice(-Math.ceil(max / 2)),
      );
      expect(output.isTruncated).toBe(true);
    }),
  );
});

test("cuts between characters, losing at most one on each side", () => {
  const texts = fc.string({ unit: fc.constantFrom("a", "é", "€", "🐙"), minLength: 65, maxLength: 200 });
  fc.assert(
    fc.property(texts, maxBytes, pieceBytes, (text, max, piece) => {
      const kept = capture(Buffer.from(text), max, piece).bytes();
      expect(isUtf8(kept)).toBe(true);
      expect(kept.length).toBeGreaterThanOrEqual(max - 6);
    }),
  );
});
