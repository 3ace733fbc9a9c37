import { pino } from "pino";
import { beforeEach, expect, onTestFinished, test, vi } from "vitest";
import { refusal } from "../../proto/wire/errors.js";
import { ownFilesOf } from "../../proto/wire/own-files.js";
import { dailySnapshots } from "./daily-job.js";
import { DailySchedule } from "./schedule.js";

const HOUR_MS = 3_600_000;
const log = pino({ level: "silent" });

const clock = {
  now: () => Date.now(),
  sleep: (ms, signal) =>
    new Promise<void>((resolve, reject) => {
      const abort = () => reject(signal.reason);
      signal.addEventListener("abort", abort);
      setTimeout(() => resolve(signal.removeEventListener("abort", abort)), ms);
    }),
};
const pass = (hours) => vi.advanceTimersByTimeAsync(hours * HOUR_MS);

let lastDueMs;
let started;
const runs = {
  lastDueMs: async () => lastDueMs,
  complete: async (dueMs) => void (lastDueMs = dueMs),
  claimShared: async () => true,
};

beforeEach(() => {
  [lastDueMs, started] = [undefined, []];
  vi.useFakeTimers({ now: new Date("2026-05-01T12:00Z") });
  return () => vi.useRealTimers();
});

async function start(job = async () => {}) {
  const noted = (signal, doesShared) => {
    started.push(new Date().toISOString().slice(5, 16));
    return job(signal, doesShared);
  };
  const schedule = new DailySchedule(runs, noted, log, clock);
  await schedule.start();
  await pass(0);
  onTestFinished(() => schedule.stop());
  return schedule;
}

test("the job runs at 02:00 UTC, and not at the first start or a restart", async () => {
  await (await start()).stop();
  await start();
  await pass(48);
  expect(started).toEqual(["05-02T02:00", "05-03T02:00"]);
});

test("one run makes up for all that were missed", async () => {
  await (await start()).stop();
  await pass(72);
  await start();
  await pass(15);
  expect(started).toEqual(["05-04T12:00", "05-05T02:00"]);
});

test("a run that was cut off is made up", async () => {
  const schedule = await start((signal) => clock.sleep(5 * HOUR_MS, signal));
  await pass(15);
  await schedule.stop();
  await start();
  await pass(1);
  expect(started).toEqual(["05-02T02:00", "05-02T03:00"]);
});

test("a run that was recorded by a clock far ahead stops no later one", async () => {
  lastDueMs = Date.UTC(2040, 0, 1, 2);
  await start();
  await pass(15);
  expect(started).toContain("05-02T02:00");
});

test("a namespace that fails stops no other, and only an outage brings a second run", async () => {
  const workspaceId = "ws-1";
  const pages = {
    "": {
      namespaces: ["damaged", "outage"].map((name) => ({ workspaceId, name, inodeCount: 2n })),
      nextCursor: "more",
    },
    more: {
      namespaces: [
        { workspaceId, name: "empty", inodeCount: 1n },
        { ...ownFilesOf(workspaceId, "sb-1"), inodeCount: 2n },
        { workspaceId, name: "fine", inodeCount: 2n },
      ],
      nextCursor: "",
    },
  };
  const history = { listNamespaces: async ({ request }) => ({ response: pages[request.cursor] }) };
  const calls = [];
  const snapshots = {
    async pruneSnapshots() {
      calls.push("prune");
      throw refusal("internal", "no luck");
    },
    async takeDailySnapshot({ namespace: { name } }) {
      calls.push(name);
      if (name === "damaged") throw refusal("damaged", "a chunk is damaged");
      if (name === "outage" && started.length === 1) throw refusal("unavailable", "it is starting");
      return {};
    },
  };
  await start(dailySnapshots(history, snapshots, log, clock));
  await pass(20);
  const run = ["prune", "damaged", "outage", "fine"];
  expect(calls).toEqual([...run, ...run]);
});
