import { expect, test } from "vitest";
import { Buckets } from "./buckets.js";
import { clientOf } from "./throttle.js";

test("a bucket gives its burst, then its rate, and saves up no more than the burst", () => {
  let nowMs = 0;
  const buckets = new Buckets(10, 20, () => nowMs);
  const taken = (name) => Array.from({ length: 99 }, () => buckets.take(name)).filter(Boolean).length;
  expect([taken("a"), taken("a"), taken("b")]).toEqual([20, 0, 20]);
  nowMs += 500;
  expect(taken("a")).toBe(5);
  nowMs += 1e6;
  expect(taken("a")).toBe(20);
});

test.each([
  ["127.0.0.1", "203.0.113.9", "203.0.113.9"],
  ["10.0.0.1", "::ffff:203.0.113.9", "203.0.113.9"],
  ["10.0.0.2", "203.0.113.9", "10.0.0.2"],
  ["127.0.0.1", "2001:db8::1", "8193:3512:0:0"],
  ["2001:0db8:0:0:1:2:3:4", undefined, "8193:3512:0:0"],
  ["2001:db8:0:1::", undefined, "8193:3512:0:1"],
])("a call from %s for %s counts against %s", (remoteAddress, claimed, client) => {
  const header = new Headers(claimed && { "troved-client": claimed });
  expect(clientOf({ socket: { remoteAddress, localAddress: "10.0.0.1" } }, header)).toBe(client);
});
