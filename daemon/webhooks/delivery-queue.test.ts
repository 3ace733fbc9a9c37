import { expect, test } from "vitest";
import { contract } from "../testing.js";
import { dialectsOf } from "./dialects.js";

const LIMITS = { eventMaxCount: 1, queue: { pending: 3, delivered: 2, failed: 2 } };

async function openQueue({ webhooks, queue, events }) {
  await webhooks.add({ id: "wh", workspaceId: "ws", isEnabled: true, dialect: "trove" });
  const log = (count) =>
    events.append({
      workspaceId: "ws",
      timeUs: 1,
      happenings: Array.from({ length: count }, () => ({ type: "file.written", data: {} })),
    });
  const states = async () =>
    (await queue.list("wh", { limit: 99 })).map(({ sequence, state }) => `${sequence} ${state}`);
  return { webhooks, queue, log, states };
}

contract(
  "a queue outlasts the log's retention, records what it had no room for, and keeps a bounded history",
  async (stores) => {
    const { queue, log, states } = await openQueue(stores);
    const logged = await log(6);
    expect(await states()).toEqual(["6 failed", "5 failed", "3 pending", "2 pending", "1 pending"]);
    expect(await queue.enqueue("wh", [logged[0]])).toBe(false);
    expect((await queue.next("wh", new Set([1]))).event).toEqual(logged[1]);
    for (const sequence of [1, 2, 3, 3]) await queue.recordAttempt("wh", sequence, { status: 200 });
    expect(await states()).toEqual(["6 failed", "5 failed", "3 delivered", "2 delivered"]);
  },
  LIMITS,
);

contract(
  "a deleted webhook's deliveries are swept, and no other's",
  async (stores) => {
    const { webhooks, queue, log, states } = await openQueue(stores);
    await webhooks.add({ id: "wh2", workspaceId: "ws", isEnabled: true, dialect: "trove" });
    await log(4);
    await webhooks.remove("wh");
    while (await queue.sweep());
    expect([await states(), await queue.next("wh", new Set())]).toEqual([[], undefined]);
    expect((await queue.statusOf("wh2")).pending).toBe(3);
  },
  LIMITS,
);

contract("deliveries go in the order in which they are due, and can be given up", async (stores) => {
  const { queue, log, states } = await openQueue(stores);
  await log(3);
  await queue.recordAttempt("wh", 1, { status: 500, error: "no" }, Date.now() + 60_000);
  expect((await queue.next("wh", new Set())).sequence).toBe(2);
  expect(
    await queue.giveUp("wh", new Set([2]), ({ attempts }) => (attempts === 0 ? "too old" : undefined)),
  ).toBe(false);
  expect(await states()).toEqual(["3 failed", "2 pending", "1 pending"]);
  expect([await queue.countPending(), await queue.statusOf("wh")]).toMatchObject([
    2,
    { pending: 2, lastAttempt: { status: 500 } },
  ]);
  const heard = new Set();
  await queue.watch((id) => heard.add(id));
  await expect.poll(() => [...heard]).toEqual(["wh"]);
});

test("the wait doubles up to an hour, less up to half at random", () => {
  const waits = (random) =>
    [1, 2, 3, 13, 5000].map(dialectsOf({ webhookRetryDelay: 1000 }, () => random).trove.retryDelayMs);
  expect(waits(1)).toEqual([1000, 2000, 4000, 3_600_000, 3_600_000]);
  expect(waits(0)).toEqual([500, 1000, 2000, 1_800_000, 1_800_000]);
});

test("Roset's deliveries are retried three times, after 1, 5 and 30 minutes", () => {
  const { roset } = dialectsOf({ webhookRetryDelay: 1000, webhookRetryWindow: 86_400_000 }, () => 0.5);
  expect([1, 2, 3].map((failures) => roset.retryDelayMs(failures) / 60_000)).toEqual([1, 5, 30]);
  expect(roset.attemptsMax).toBe(4);
});
