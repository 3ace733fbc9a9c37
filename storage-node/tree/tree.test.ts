import { expect, test } from "vitest";
import { Random, TestStore } from "../testing.js";
import { Tree } from "./tree.js";

const END = "\xff";

function contentOf(store, root) {
  return Array.from(new Tree(store, root).scan("", END), ({ key, value, ref }) => [
    key,
    value + (ref ? store.blocks.read(ref).toString() : ""),
  ]);
}

test.each([1, 2, 3])("copies of a tree change apart, and leave nothing behind (seed %i)", async (seed) => {
  const random = new Random(seed);
  const disk = new TestStore();
  const copies = [{ root: new Tree(disk.store).root, model: new Map() }];
  const keyAt = (n) =>
    n
      .toString()
      .padStart(5, "0")
      .padEnd(n % 200, "k");
  let deepest = 0;

  for (let step = 0; step < 400; step++) {
    const { store } = disk;
    const copy = random.pick(copies);
    const tree = new Tree(store, copy.root);
    const action = random.below(20);
    const first = random.below(20_000);
    if (action < 9) {
      const stride = random.pick([1, 1, 37]);
      for (let i = 0, count = random.below(400); i < count; i++) {
        const [key, data] = [keyAt(first + i * stride), random.below(4) ? "" : `block ${step}`];
        tree.set(key, `v${step}`, data ? store.blocks.create(Buffer.from(data)) : 0);
        copy.model.set(key, `v${step}${data}`);
      }
    } else if (action < 12) {
      for (const key of [...copy.model.keys()].filter(() => random.below(8) === 0)) {
        tree.delete(key);
        copy.model.delete(key);
      }
    } else if (action < 15) {
      const [start, end] = [keyAt(first), keyAt(first + random.pick([3, 300, 6000, 60_000]))];
      tree.deleteRange(start, end);
      for (const key of copy.model.keys()) if (key >= start && key < end) copy.model.delete(key);
    }
    copy.root = tree.root;
    deepest = Math.max(deepest, store.nodes.get(tree.root).level);
    expect(tree.get(keyAt(first)) !== undefined).toBe(copy.model.has(keyAt(first)));

    if (action === 15 && copies.length < 5) {
      store.nodes.retain(copy.root);
      copies.push({ root: copy.root, model: new Map(copy.model) });
    } else if (action === 16 && copies.length > 1) {
      store.nodes.release(copies.splice(random.below(copies.length), 1)[0].root);
    } else if (action === 17) {
      await store.collector.collect();
    } else if (action === 18) {
      await disk.reopen();
    } else if (action === 19) {
      expect(contentOf(store, copy.root)).toEqual([...copy.model].sort(([a], [b]) => (a < b ? -1 : 1)));
    }
  }

  expect(deepest).toBeGreaterThanOrEqual(2);
  for (const { root, model } of copies) {
    expect(new Map(contentOf(disk.store, root))).toEqual(model);
    disk.store.nodes.release(root);
  }
  expect(await disk.counts()).toMatchObject({ nodes: 0, blocks: 0, refs: 0, garbage: 0 });
});

test("a held tree stays as it was, and goes once the hold ends or the process does", async () => {
  const disk = new TestStore();
  const tree = new Tree(disk.store);
  const held = ["one", "two"].map((value) => {
    tree.set("key", value);
    return { root: tree.root, release: disk.store.nodes.hold(tree.root) };
  });
  tree.set("key", "three");
  expect((await disk.counts()).nodes).toBe(3);
  expect(held.map(({ root }) => contentOf(disk.store, root))).toEqual([[["key", "one"]], [["key", "two"]]]);

  held[0].release();
  expect((await disk.counts()).nodes).toBe(2);
  await disk.reopen();
  expect((await disk.counts()).nodes).toBe(1);
  expect(contentOf(disk.store, tree.root)).toEqual([["key", "three"]]);
});

test("a held tree can be kept for good after its volume has moved on", async () => {
  const disk = new TestStore();
  const tree = new Tree(disk.store);
  tree.set("key", "old");
  const { root } = tree;
  const release = disk.store.nodes.hold(root);
  tree.set("key", "new");
  disk.store.nodes.retain(root);
  release();
  await disk.reopen();
  expect(await disk.counts()).toMatchObject({ nodes: 2, refs: 0, garbage: 0 });
  expect(contentOf(disk.store, root)).toEqual([["key", "old"]]);
});
