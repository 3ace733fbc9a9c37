import { afterEach, beforeEach, expect, test, vi } from "vitest";
import { WARM } from "../exec/mount-session.js";
import { WarmPool } from "./warm-pool.js";

let discarded: string[];
let pool: WarmPool<string>;
const add = (key: string, item: string) => pool.add(key, async () => item);

beforeEach(() => {
  vi.useFakeTimers();
  discarded = [];
  pool = new WarmPool(WARM, (item) => discarded.push(item));
});
afterEach(() => vi.useRealTimers());

test("gives each item once, to its own namespace, which has at most four", async () => {
  for (const item of ["1", "2", "3", "4", "5"]) add("a", item);
  expect(await pool.take("b")).toBeUndefined();
  const taken = await Promise.all(Array.from({ length: 5 }, () => pool.take("a")));
  expect(taken).toEqual(["1", "2", "3", "4", undefined]);
});

test("discards the oldest when full", async () => {
  for (let index = 0; index < 18; index++) add(`ns${index}`, `item${index}`);
  await vi.advanceTimersByTimeAsync(0);
  expect(discarded).toEqual(["item0", "item1"]);
});

test("discards what stays idle, but not what was taken", async () => {
  add("a", "idle");
  add("b", "taken");
  await pool.take("b");
  await vi.advanceTimersByTimeAsync(30_000);
  expect(discarded).toEqual(["idle"]);
  expect(await pool.take("a")).toBeUndefined();
});

test("a start that failed is a miss", async () => {
  pool.add("a", () => Promise.reject(new Error("no sandbox")));
  expect(await pool.take("a")).toBeUndefined();
});
