import fc from "fast-check";
import { expect, test } from "vitest";
import { chunksOf } from "./analysis.js";
import { spansOf, STRATEGIES } from "./chunking.js";
import { bytesOf, SignTable } from "./vectors.js";

test("chunks fit their size, keep to their overlap, and lose no text", () => {
  const text = fc
    .array(fc.constantFrom("word", " ", ". ", "\n", "\n\n", "# ", "𝄞".repeat(40)), { size: "large" })
    .map((parts) => parts.join(""));
  const settings = fc.record({
    strategy: fc.constantFrom(...STRATEGIES),
    chunk_size: fc.integer({ min: 50, max: 200 }),
    chunk_overlap: fc.integer({ min: 0, max: 25 }),
  });
  const property = fc.property(text, settings, (given, chunking) => {
    let covered = 0;
    for (const [start, end] of spansOf(given, chunking)) {
      expect(
        end - start <= chunking.chunk_size && covered - start <= chunking.chunk_overlap && end > covered,
      ).toBe(true);
      expect(
        given.slice(covered, Math.max(start, covered)).trim() + /\p{Cs}/u.test(given.slice(start, end)),
      ).toBe("false");
      covered = end;
    }
    expect(given.slice(covered).trim()).toBe("");
  });
  fc.assert(property, { seed: 1, numRuns: 200 });
});

test.each([
  ["recursive", ["# Top\n\nOne is here.", "Two is a little longer. Three ends the paragraph."]],
  ["sentence", ["# Top\n\nOne is here.\n\nTwo is a little longer.", "Three ends the paragraph."]],
  ["paragraph", ["# Top\n\nOne is here.", "Two is a little longer. Three ends the paragraph."]],
])("%s", (strategy, texts) => {
  const text = "# Top\n\nOne is here.\n\nTwo is a little longer. Three ends the paragraph.";
  const chunking = { strategy, chunk_size: 50, chunk_overlap: 0 };
  expect(chunksOf(text, [0, 21], chunking).map((chunk) => chunk.text)).toEqual(texts);
  expect(chunksOf(text, [0, 21], chunking).at(-1)).toMatchObject({ start_page: 2, end_page: 2 });
  expect(chunksOf(text, [0], { ...chunking, chunk_size: 500 })).toHaveLength(
    strategy === "paragraph" ? 2 : 1,
  );
});

test("the nearest signs are found, and not those that were removed", () => {
  const table = new SignTable(2);
  for (let id = 0; id < 30; id++) table.add(id, bytesOf(Uint32Array.of(2 ** id - 1, 0xffffffff)));
  table.remove(9, 10);
  expect(table.nearest(Uint32Array.of(2 ** 10 - 1, 0), 3)).toEqual([8, 11, 12]);
});
