import { isUtf8 } from "node:buffer";
import fc from "fast-check";
import { expect, test } from "vitest";
import { CharacterJoiner, decode, wholeLength } from "./utf8.js";

function rejoin(bytes, cuts) {
  const edges = [0, ...cuts.map((cut) => cut % (bytes.length + 1)).sort((a, b) => a - b), bytes.length];
  const joiner = new CharacterJoiner();
  return [
    ...edges.slice(1).map((end, index) => joiner.push(bytes.subarray(edges[index], end))),
    joiner.rest(),
  ];
}

test("text that is cut anywhere comes out in whole characters", () => {
  fc.assert(
    fc.property(fc.string({ unit: "binary" }), fc.array(fc.nat()), (text, cuts) => {
      const pieces = rejoin(Buffer.from(text), cuts);
      expect(pieces.every((piece) => isUtf8(piece))).toBe(true);
      expect(pieces.map((piece) => decode(piece).text).join("")).toBe(text);
    }),
  );
});

test("any bytes can be recovered from the decoded pieces", () => {
  fc.assert(
    fc.property(fc.uint8Array(), fc.array(fc.nat()), (bytes, cuts) => {
      const recovered = rejoin(bytes, cuts)
        .map(decode)
        .map(({ text, base64 }) => (base64 ? Buffer.from(base64, "base64") : Buffer.from(text)));
      expect(Buffer.concat(recovered)).toEqual(Buffer.from(bytes));
    }),
  );
});

test("only the start of a character is held back", () => {
  expect(wholeLength(Buffer.from("a🐙").subarray(0, 4))).toBe(1);
  expect(wholeLength(Buffer.from("a🐙"))).toBe(5);
  expect(wholeLength(Buffer.from([0x61, 0xff]))).toBe(2);
  expect(wholeLength(Buffer.from([0x80, 0x80]))).toBe(2);
});
