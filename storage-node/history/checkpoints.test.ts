import { expect, test } from "vitest";
import { putFile } from "../files/write.js";
import { Namespaces } from "../namespaces/namespaces.js";
import { TestStore } from "../testing.js";
import { Checkpoints } from "./checkpoints.js";

const HOUR_MS = 3600_000;

function setUp(quotaBytes = 2 ** 30) {
  const disk = new TestStore();
  const checkpoints = new Checkpoints(disk.store);
  const namespace = new Namespaces(disk.store, { bytes: quotaBytes, inodes: 100 }).open({
    workspaceId: "w",
    name: "n",
  });
  const add = (note, bytes = 1) => {
    const checkpoint = checkpoints.add(namespace, namespace.volume.version, note);
    putFile(namespace.volume, ["f"], Buffer.alloc(bytes));
    checkpoints.prune(namespace);
    return checkpoint;
  };
  const notes = () => checkpoints.list(namespace, 1000).map(({ note }) => note.label ?? note.command);
  return { disk, checkpoints, namespace, add, notes };
}

test("the last 100 automatic checkpoints are kept, and every one that was asked for", () => {
  const { add, notes } = setUp();
  add({ label: "first" });
  for (let i = 1; i <= 120; i++) add({ command: `${i}` });
  expect(notes()).toEqual([...Array.from({ length: 100 }, (_, i) => `${120 - i}`), "first"]);
});

test("an automatic checkpoint is gone after 24 hours, and the sweep frees it", async () => {
  const { disk, checkpoints, namespace, add, notes } = setUp();
  const old = add({ command: "old" });
  add({ label: "kept" });
  disk.nowMs += 23 * HOUR_MS;
  add({ command: "young" });
  expect(notes()).toEqual(["young", "kept", "old"]);
  disk.nowMs += HOUR_MS;
  expect(notes()).toEqual(["young", "kept"]);
  expect(() => checkpoints.get(namespace, old.id)).toThrow(/no such checkpoint/);
  await checkpoints.sweep();
  expect(await disk.counts()).toMatchObject({ checkpoints: 2, nodes: 3 });
});

test("automatic checkpoints keep at most four quotas of old data", () => {
  const quota = 2 ** 20;
  const { add, notes } = setUp(quota);
  for (let i = 1; i <= 10; i++) add({ command: `${i}` }, 0.9 * quota);
  expect(notes()).toEqual(["10", "9", "8", "7"]);
});

test("checkpoints stay in order when the clock steps back", () => {
  const { disk, add, notes } = setUp();
  add({ label: "1" });
  disk.nowMs -= HOUR_MS;
  add({ command: "2" });
  add({ label: "3" });
  expect(notes()).toEqual(["3", "2", "1"]);
});
