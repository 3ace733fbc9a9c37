import { randomBytes } from "node:crypto";
import { appendFileSync, readdirSync, readFileSync, statSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { read, write } from "../fs/content.js";
import { mknod } from "../fs/create.js";
import { ROOT_INO, S_IFREG } from "../fs/inode.js";
import { unlink } from "../fs/remove.js";
import { Volume } from "../fs/volume.js";
import { TestStore } from "../testing.js";
import { BLOCK_BYTES } from "./blocks.js";
import { ensureFormat } from "./format.js";

const MiB = 2 ** 20;

function chunkFiles({ directory }) {
  return readdirSync(join(directory, "chunks")).map((name) => join(directory, "chunks", name));
}

const chunkBytes = (disk) => chunkFiles(disk).reduce((sum, file) => sum + statSync(file).size, 0);

function addFile(volume, name, data) {
  const { ino } = mknod(volume, ROOT_INO, name, { mode: S_IFREG | 0o644 });
  write(volume, ino, 0, data);
  return ino;
}

function contentOf(volume, ino) {
  const content = Buffer.alloc(volume.inode(ino).size);
  read(volume, volume.inode(ino), 0, content);
  return content;
}

test("small contents live in LMDB, large ones in chunks", async () => {
  const disk = new TestStore();
  const volume = new Volume(disk.store, undefined);
  addFile(volume, "small", randomBytes(4000));
  await volume.sync();
  expect(chunkBytes(disk)).toBe(0);
  addFile(volume, "large", randomBytes(4001));
  await volume.sync();
  expect(chunkBytes(disk)).toBe(4001);
});

test("a small write into a large shared file copies one block, and the other owner does not see it", async () => {
  const disk = new TestStore();
  const volume = new Volume(disk.store, undefined);
  const data = randomBytes(8 * MiB);
  const ino = addFile(volume, "f", data);
  const before = volume.version;
  disk.store.nodes.retain(before.root);
  write(volume, ino, 5 * MiB + 7, Buffer.from("edit"));
  const store = await disk.reopen();

  expect(chunkBytes(disk)).toBe(data.length + BLOCK_BYTES);
  expect(contentOf(new Volume(store, before), ino).equals(data)).toBe(true);
  data.write("edit", 5 * MiB + 7);
  expect(contentOf(new Volume(store, volume.version), ino).equals(data)).toBe(true);
});

test("the space of deleted files comes back, also from chunks that they shared with others", async () => {
  const disk = new TestStore();
  const volume = new Volume(disk.store, undefined);
  const files = Array.from({ length: 40 }, (_, i) => {
    const data = randomBytes(MiB);
    return { name: `f${i}`, data, ino: addFile(volume, `f${i}`, data) };
  });
  for (const { name } of files.filter((_, i) => i % 10 !== 0)) unlink(volume, ROOT_INO, name);
  await disk.counts();

  expect(chunkBytes(disk)).toBe(4 * MiB);
  const reopened = new Volume(await disk.reopen(), volume.version);
  for (const { ino, data } of files.filter((_, i) => i % 10 === 0)) {
    expect(contentOf(reopened, ino).equals(data)).toBe(true);
  }
});

test("no chunk is removed while another process reads the store", async () => {
  const disk = new TestStore();
  const volume = new Volume(disk.store, undefined);
  addFile(volume, "f", randomBytes(2 * MiB));
  const release = disk.store.db.holdForOutsider();
  unlink(volume, ROOT_INO, "f");
  await disk.counts();
  expect(chunkBytes(disk)).toBe(2 * MiB);
  release();
  await disk.counts();
  expect(chunkBytes(disk)).toBe(0);
});

test("a damaged chunk gives EIO and a log line, and spares the blocks beside it", async () => {
  const disk = new TestStore();
  const volume = new Volume(disk.store, undefined);
  const data = randomBytes(BLOCK_BYTES);
  const [first, second] = ["a", "b"].map((name) => addFile(volume, name, data));
  await volume.sync();
  const [chunk] = chunkFiles(disk);
  const bytes = readFileSync(chunk);
  bytes[100] ^= 1;
  writeFileSync(chunk, bytes);

  expect(() => contentOf(volume, first)).toThrow(expect.objectContaining({ code: "EIO" }));
  expect(() => write(volume, first, 5, Buffer.from("x"))).toThrow(expect.objectContaining({ code: "EIO" }));
  expect(disk.logged).toContainEqual(expect.objectContaining({ msg: "damaged block", chunk }));
  expect(contentOf(volume, second).equals(data)).toBe(true);
});

test("what a crash left in chunks but not in LMDB is removed at the next start", async () => {
  const disk = new TestStore();
  const volume = new Volume(disk.store, undefined);
  addFile(volume, "f", randomBytes(BLOCK_BYTES));
  await volume.sync();
  appendFileSync(disk.store.chunks.pathOf(1), "torn");
  writeFileSync(disk.store.chunks.pathOf(2), "never committed");
  await disk.reopen();
  expect(chunkBytes(disk)).toBe(BLOCK_BYTES);
});

test("an unknown format, or a directory of other files, is refused", () => {
  const { directory } = new TestStore();
  writeFileSync(join(directory, "FORMAT"), "99\n");
  expect(() => ensureFormat(directory)).toThrow(/has format "99"; this release reads 1/);
  writeFileSync(join(directory, "chunks/other"), "");
  expect(() => ensureFormat(join(directory, "chunks"))).toThrow(/not a store/);
});

test("an unexpected error in the middle of a change stops the store", () => {
  const { store } = new TestStore();
  const volume = new Volume(store, undefined);
  const failures = [];
  Object.assign(store, { fail: (error) => failures.push(error.message) });
  const failing = (message, change) => () =>
    store.atomically(() => {
      change();
      throw new Error(message);
    });
  expect(failing("before any change", () => {})).toThrow();
  expect(failing("half way", () => addFile(volume, "f", Buffer.from("x")))).toThrow();
  expect(failures).toEqual(["half way"]);
});
