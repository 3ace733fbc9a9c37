import fc from "fast-check";
import { expect } from "vitest";
import { contract } from "../testing.js";
import { timeIn } from "./event-id.js";

const MAX = 6;
const namespace = fc.constantFrom(undefined, "a", "ab");
const type = fc.constantFrom("file.written", "file.deleted", "key.created");
const timeUs = fc.integer({ min: 1, max: 60 });
const report = fc.record({
  namespace,
  timeUs,
  happenings: fc.array(fc.record({ type, data: fc.constant({}) }), { minLength: 1, maxLength: 4 }),
});
const query = fc.record({
  namespace,
  types: fc.option(fc.uniqueArray(type, { minLength: 1 }), { nil: undefined }),
  afterUs: fc.option(timeUs, { nil: undefined }),
  throughUs: fc.option(timeUs, { nil: undefined }),
  from: fc.constantFrom("newest", "oldest"),
  limit: fc.integer({ min: 1, max: 20 }),
});

contract(
  "the log answers as a list would, and its times rise however the clock steps",
  async ({ events: store }) => {
    let run = 0;
    const property = fc.asyncProperty(
      fc.array(report, { size: "small" }),
      fc.array(query, { minLength: 10 }),
      async (reports, queries) => {
        const workspaceId = `ws-${run++}`;
        const all = (await Promise.all(reports.map((one) => store.append({ ...one, workspaceId })))).flat();
        for (const [index, event] of all.entries()) {
          expect(event.timeUs).toBeGreaterThan(all[index - 1]?.timeUs ?? 0);
          expect(timeIn(event.id)).toBe(event.timeUs);
        }
        const kept = all.filter(
          (event, index) =>
            all.slice(index).filter((later) => later.namespace === event.namespace).length <= MAX,
        );
        for (const asked of queries) {
          const { afterUs = 0, throughUs = Infinity } = asked;
          const inScope = (event) => asked.namespace === undefined || event.namespace === asked.namespace;
          const matching = kept.filter(
            (event) =>
              inScope(event) &&
              asked.types?.includes(event.type) !== false &&
              event.timeUs > afterUs &&
              event.timeUs <= throughUs,
          );
          if (asked.from === "newest") matching.reverse();
          expect(await store.read({ ...asked, workspaceId })).toEqual(matching.slice(0, asked.limit));
          const droppedUs = all.findLast((event) => inScope(event) && !kept.includes(event))?.timeUs ?? 0;
          expect(await store.extentOf({ ...asked, workspaceId })).toEqual({
            lastUs: all.at(-1)?.timeUs ?? 0,
            droppedUs,
          });
        }
      },
    );
    await fc.assert(property, { seed: 5, numRuns: 40 });
  },
  { eventMaxCount: MAX },
);

contract(
  "a report that comes twice is logged once, and times go on rising after all has expired",
  async ({ events: store }) => {
    const at = (time) => ({
      workspaceId: "ws",
      timeUs: time,
      happenings: [{ type: "file.written", data: {} }],
    });
    const times = async () =>
      (await store.read({ workspaceId: "ws", from: "oldest", limit: 9 })).map((event) => event.timeUs);
    await store.appendFrom("node", [at(10), at(20)]);
    await store.appendFrom("node", [at(20), at(30)]);
    expect([await times(), await store.positionOf("node")]).toEqual([[10, 20, 30], 30]);
    while (await store.expire(20));
    expect(await times()).toEqual([30]);
    while (await store.expire(99));
    await store.append(at(5));
    expect(await times()).toEqual([31]);
    expect(await store.extentOf({ workspaceId: "ws", namespace: "any" })).toEqual({
      lastUs: 31,
      droppedUs: 30,
    });
  },
);
