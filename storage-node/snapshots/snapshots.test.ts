import { readdirSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, onTestFinished, test, vi } from "vitest";
import { reasonOf } from "../../proto/wire/errors.js";
import { putFile } from "../files/write.js";
import { JOBS_MAX } from "./jobs.js";
import { SNAPSHOTS_MAX } from "./retention.js";
import { snapshotService } from "./snapshot-service.js";
import { NEVER, openSnapshots } from "./testing.js";
import { STALL_MS, uploaded } from "./upload.js";

const HOUR_MS = 3_600_000;
const DAY_MS = 24 * HOUR_MS;
const OWNER = { workspaceId: "ws", name: "a" };
const SILENCE = { [Symbol.asyncIterator]: () => ({ next: () => new Promise(() => {}) }) };

const reasonFor = (call) => call.then(() => "none", reasonOf);
const tarballsIn = (directory) =>
  readdirSync(directory, { recursive: true }).filter((path) => path.endsWith(".gz"));
const addFile = (namespaces) =>
  namespaces.open(OWNER).use(({ volume }) => putFile(volume, ["f"], Buffer.from("data")));

test("a snapshot is gone after 30 days, and pruning frees its space", async () => {
  const { test, snapshots, directory } = await openSnapshots();
  const { id } = await snapshots.create(OWNER, undefined, NEVER);
  test.nowMs += 30 * DAY_MS - 1;
  expect(await snapshots.prune(NEVER)).toBe(0);
  expect(await snapshots.list(OWNER)).toMatchObject([{ id }]);
  test.nowMs += 1;
  expect(await snapshots.list(OWNER)).toEqual([]);
  expect(await reasonFor(snapshots.restore(OWNER, id, NEVER))).toBe("not_found");
  expect(await snapshots.prune(NEVER)).toBe(1);
  expect(readdirSync(directory, { recursive: true })).toEqual([".troved-unfinished"]);
});

test("a namespace of the same name in another workspace has none of its snapshots", async () => {
  const { snapshots } = await openSnapshots();
  const { id } = await snapshots.create(OWNER, undefined, NEVER);
  const stranger = { ...OWNER, workspaceId: "other" };
  expect(await snapshots.list(stranger)).toEqual([]);
  expect(await reasonFor(snapshots.restore(stranger, id, NEVER))).toBe("not_found");
  expect(await reasonFor(snapshots.delete(stranger, id))).toBe("not_found");
});

test("a daily snapshot needs data, and none of any kind in the last 23 hours", async () => {
  const { test, snapshots, namespaces } = await openSnapshots();
  expect(await snapshots.takeDaily(OWNER, NEVER)).toBeUndefined();
  await namespaces.open(OWNER).use(() => {});
  expect(await snapshots.takeDaily(OWNER, NEVER)).toBeUndefined();
  await addFile(namespaces);
  await snapshots.create(OWNER, "mine", NEVER);
  test.nowMs += 23 * HOUR_MS - 1;
  expect(await snapshots.takeDaily(OWNER, NEVER)).toBeUndefined();
  test.nowMs += 1;
  const daily = { id: expect.stringMatching(/^auto-[0-9a-f]{16}$/), label: "auto-daily-2026-01-01" };
  expect(await snapshots.takeDaily(OWNER, NEVER)).toMatchObject(daily);
  expect(await snapshots.takeDaily(OWNER, NEVER)).toBeUndefined();
});

test("daily snapshots keep to a 7-day window, which spares the others whatever their label", async () => {
  const { test, snapshots, namespaces, directory } = await openSnapshots();
  await addFile(namespaces);
  await snapshots.create(OWNER, "auto-daily-mine", NEVER);
  for (let day = 0; day < 10; day++) {
    test.nowMs += DAY_MS;
    await snapshots.prune(NEVER);
    await snapshots.takeDaily(OWNER, NEVER);
  }
  const days = ["11", "10", "09", "08", "07", "06", "05"].map((day) => `auto-daily-2026-01-${day}`);
  expect((await snapshots.list(OWNER)).map(({ label }) => label)).toEqual([...days, "auto-daily-mine"]);
  expect(tarballsIn(directory)).toHaveLength(8);
});

test("the list holds the newest 200, and a namespace only so many and so much", async () => {
  const { test, snapshots, bucket, namespaces } = await openSnapshots();
  const records = Array.from({ length: SNAPSHOTS_MAX }, (_, i) => ({
    id: `snap-${i}`,
    createdAtMs: test.nowMs - 9999 + i,
    sizeBytes: 1,
  }));
  const list = vi.spyOn(bucket, "list").mockResolvedValue(records);
  const { response } = await snapshotService(snapshots).listSnapshots({ namespace: OWNER });
  expect(response.snapshots.map(({ snapshotId }) => snapshotId)).toEqual(
    records
      .slice(-200)
      .map(({ id }) => id)
      .reverse(),
  );
  await expect(snapshots.create(OWNER, undefined, NEVER)).rejects.toThrow("at most 1000 snapshots");
  list.mockResolvedValue([{ ...records[0], sizeBytes: 10 * namespaces.quota.bytes }]);
  await expect(snapshots.create(OWNER, undefined, NEVER)).rejects.toThrow("10 times its quota");
});

test("a namespace above a lowered quota gets no snapshot that would not restore", async () => {
  const { snapshots, namespaces } = await openSnapshots({ bytes: 100, inodes: 100 });
  await addFile(namespaces);
  namespaces.quota.bytes = 1;
  await expect(snapshots.create(OWNER, undefined, NEVER)).rejects.toThrow("over its quota");
});

test("one job too many is refused, and deleting a namespace ends its jobs", async () => {
  const { snapshots } = await openSnapshots();
  const stall = (owner, count) =>
    Array.from({ length: count }, () =>
      reasonFor(snapshots.import(owner, "", SILENCE, new AbortController().signal)),
    );
  const create = (owner) => snapshots.create(owner, undefined, NEVER);
  const first = stall(OWNER, JOBS_MAX.namespace);
  await expect(create(OWNER)).rejects.toThrow("this namespace is running");
  expect(await reasonFor(snapshots.restore(OWNER, "snap-0", NEVER))).toBe("too_many_requests");
  const second = stall({ ...OWNER, name: "b" }, JOBS_MAX.workspace - JOBS_MAX.namespace);
  await expect(create({ ...OWNER, name: "c" })).rejects.toThrow("this workspace is running");
  const third = stall({ ...OWNER, workspaceId: "other" }, JOBS_MAX.server - JOBS_MAX.workspace);
  await expect(create({ ...OWNER, workspaceId: "last" })).rejects.toThrow("this server is running");

  expect(await snapshots.deleteAll(OWNER)).toBe(false);
  expect(new Set(await Promise.all(first))).toEqual(new Set(["conflict"]));
  expect(await reasonFor(create(OWNER))).toBe("none");
  await snapshots.stop();
  expect(new Set(await Promise.all([...second, ...third]))).toEqual(new Set(["unavailable"]));
});

test("an import that is too large, has no `last` or stalls is refused", async () => {
  async function* unfinished() {
    yield { data: Buffer.alloc(10), last: false };
  }
  const drain = async (pieces, maxBytes) => {
    for await (const piece of uploaded(pieces, maxBytes, NEVER)) expect(piece).toHaveLength(10);
  };
  expect(await reasonFor(drain(unfinished(), 9))).toBe("too_large");
  await expect(drain(unfinished(), 10)).rejects.toThrow("cut off");
  vi.useFakeTimers();
  onTestFinished(() => void vi.useRealTimers());
  const stalled = reasonFor(drain(SILENCE, 10));
  await vi.advanceTimersByTimeAsync(STALL_MS);
  expect(await stalled).toBe("timeout");
});

test("a tarball whose record is damaged or lost can still be listed and restored", async () => {
  const { snapshots, namespaces, directory } = await openSnapshots();
  await addFile(namespaces);
  const { id } = await snapshots.create(OWNER, "lost", NEVER);
  const record = join(directory, tarballsIn(directory)[0], "../record.json");
  for (const harm of [() => writeFileSync(record, "{"), () => rmSync(record)]) {
    harm();
    expect(await snapshots.list(OWNER)).toMatchObject([{ id, label: undefined }]);
    expect(await snapshots.restore(OWNER, id, NEVER)).toMatchObject({ files: 1 });
  }
});
