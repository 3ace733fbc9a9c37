import { expect, test } from "vitest";
import { putFile } from "../files/write.js";
import { lookup } from "../fs/entries.js";
import { ROOT_INO } from "../fs/inode.js";
import { entryKey, inodeKey, linkKey } from "../fs/keys.js";
import { NO_QUOTA } from "../fs/volume.js";
import { Namespaces } from "../namespaces/namespaces.js";
import { uint48 } from "../store/bytes.js";
import { TestStore } from "../testing.js";
import { fsck } from "./fsck.js";

test.each([
  ["nothing", () => {}, undefined],
  [
    "a leaked reference",
    ({ store, tree }) => store.nodes.retain(tree.root),
    /has 1 references, but counts 2/,
  ],
  ["a leaked block", ({ store }) => store.blocks.create(Buffer.from("x")), /block \d+ has 0 references/],
  ["wrong usage", (volume) => volume.usage.bytes++, /has 5000 bytes, but counts 5001/],
  ["a wrong link count", (volume, file) => volume.putInode({ ...file, nlink: 2 }), /"d\/f": has 1 names/],
  ["a size below the data", (volume, file) => volume.putInode({ ...file, size: 1 }), /"d\/f": has data past/],
  ["a lost inode", ({ tree }, { ino }) => tree.delete(inodeKey(ino)), /"f" does not match its inode/],
  ["a lost entry", ({ tree }) => tree.delete(entryKey(ROOT_INO, "d")), /some directories are cut off/],
  [
    "a lost link",
    (volume, { ino }) => volume.tree.delete(linkKey(ino, lookup(volume, ROOT_INO, "d").ino, "f")),
    /has 0 names/,
  ],
  [
    "a damaged node",
    ({ store, tree }) => {
      store.nodes.stage();
      store.db.tables.nodes.put(uint48(tree.root), Buffer.from("not a node"));
    },
    /node \d+ is missing or damaged.*its metadata is damaged/s,
  ],
])("fsck finds %s", async (_what, damage, expected) => {
  const disk = new TestStore();
  await new Namespaces(disk.store, NO_QUOTA).open({ workspaceId: "w", name: "n" }).use(({ volume }) => {
    damage(volume, putFile(volume, ["d", "f"], Buffer.alloc(5000)));
  });
  const problems = [];
  fsck(await disk.reopen(), (problem) => problems.push(problem));
  expect(problems.join("\n")).toMatch(expected ?? /^$/);
});
