import { expect, test } from "vitest";
import { FileType } from "../../proto/gen/troved/v1/files_pb.js";
import { ChangeKind } from "../../proto/gen/troved/v1/history_pb.js";
import { TestStore } from "../testing.js";
import { CommandEvents, FILE_EVENTS_MAX } from "./command-events.js";
import { Outbox } from "./outbox.js";

const OWNER = { workspaceId: "ws", name: "ns" };
const NEVER = new AbortController().signal;
const add = (outbox, data = {}) => outbox.add(OWNER, undefined, { type: "file.written", data });
const take = async (outbox, afterUs) => (await outbox.take(afterUs, NEVER)).map((text) => JSON.parse(text));
const times = async (outbox, afterUs) => (await take(outbox, afterUs)).map(({ timeUs }) => timeUs);

test("reports stay until they are confirmed, and their positions rise across restarts and steps of the clock", async () => {
  const disk = new TestStore();
  let outbox = new Outbox(disk.store, () => 100);
  for (let count = 0; count < 3; count++) add(outbox);
  expect(await times(outbox, 100)).toEqual([101, 102]);

  outbox = new Outbox(await disk.reopen(), () => 50);
  expect(await times(outbox, 0)).toEqual([101, 102]);
  await expect(outbox.take(102, AbortSignal.abort())).rejects.toThrow();

  outbox = new Outbox(await disk.reopen(), () => 50);
  add(outbox);
  expect(await times(outbox, 0)).toEqual([103]);
  const waiting = times(outbox, 900);
  add(outbox);
  expect(await waiting).toEqual([901]);
});

test("new work is refused while too much waits to be logged", async () => {
  const outbox = new Outbox(new TestStore().store, () => 1);
  add(outbox, { path: "x".repeat(2 ** 24) });
  expect(() => outbox.requireRoom()).toThrow("too many events");
  add(outbox);
  await take(outbox, 1);
  expect(() => outbox.requireRoom()).not.toThrow();
});

test("a command's file events stop at their limit, which its last event tells", async () => {
  const { store } = new TestStore();
  const outbox = new Outbox(store);
  const events = new CommandEvents(outbox, { key: "ws\0ns", isRecorded: true, volume: { store } }, undefined);
  const change = { path: "f", kind: ChangeKind.CREATED, type: FileType.FILE, sizeBytes: 0n };
  const command = (async () => {
    while (await events.visit(change));
    await events.finish({});
  })();
  const logged = [];
  for (let afterUs = 0; logged.at(-1)?.type !== "exec.completed";) {
    const reports = await take(outbox, afterUs);
    logged.push(...reports.flatMap(({ happenings }) => happenings));
    afterUs = reports.at(-1).timeUs;
  }
  await command;
  expect([logged.length, logged.at(-1).data]).toEqual([FILE_EVENTS_MAX + 1, { file_events_truncated: true }]);
});
