import { gzipSync } from "node:zlib";
import { expect, test } from "vitest";
import { Random, TestStore } from "../testing.js";
import { encodeHeader } from "./tar/header.js";
import { ArchiveError } from "./tar/member.js";
import { contentsOf, member, packed, tarOf, unpacked } from "./testing.js";

const directory = (path, fields = {}) => member(path, { type: "directory", ...fields });
const symlink = (path, target) => member(path, { type: "symlink", target });
const hardlink = (path, target) => member(path, { type: "hardlink", target });

function header(flag, size = 0) {
  const record = Buffer.alloc(512);
  encodeHeader({ flag, name: "odd", target: "", mode: 0, uid: 0, gid: 0, size, mtime: 0 }, record);
  return record;
}

const SAMPLE = tarOf(
  directory("d/", { mtimeNs: 1n }),
  member("d/file", { data: "x".repeat(600), xattrs: new Map([["user.a", "b"]]) }),
  member("sparse", { data: "y".repeat(512), size: 1e6, extents: [{ start: 65_536, end: 66_048 }] }),
  symlink("link", "z".repeat(120)),
  hardlink("again", "d/file"),
);

test.each([
  ["..", [member("a/../../b")], /"a\/..\/..\/b": its path holds "\.\."/],
  ["an absolute path", [member("/etc/motd")], /"\/etc\/motd": its path is absolute/],
  ["a NUL", [member(`${"a".repeat(100)}\0b`)], /NUL byte/],
  ["a long name", [member("n".repeat(256))], /longer than 255 bytes/],
  ["a file as the root", [member(".")], /names the root/],
  [
    "a write through a symlink",
    [symlink("l", "/tmp"), member("l/x")],
    /"l\/x": .* "l", which is a symbolic link/,
  ],
  ["one that replaced a directory", [member("l/a"), symlink("l", "."), member("l/x")], /symbolic link/],
  ["a write through a file", [member("f"), member("f/x")], /"f", which is not a directory/],
  ["a hard link upwards", [hardlink("h", "../x")], /"h": its hard link's target, "..\/x", holds/],
  ["an absolute hard link", [hardlink("h", "/etc/passwd")], /is absolute/],
  ["a hard link to nothing", [hardlink("h", "x")], /not an earlier member/],
  ["a hard link through a symlink", [member("f"), symlink("l", "."), hardlink("h", "l/f")], /not an earlier/],
  ["a hard link to a directory", [directory("d"), hardlink("h", "d")], /is a directory/],
  ["an empty symlink", [symlink("l", "")], /"l": a symbolic link's target/],
  ["a device", [header("3")], /"odd": it is a device/],
  ["a part of a multi-volume archive", [header("M")], /"odd": its type, "M", is not supported/],
  ["a huge header", [header("x", 2 ** 32)], /headers are larger than 10 MiB/],
  ["endless headers", Array(9).fill(header("x")), /more than 8 extended headers/],
  ["a huge attribute", [member("f", { xattrs: new Map([["user.a", "v".repeat(70_000)]]) })], /too large/],
  ["a file over 16 TiB", [member("f", { size: 2 ** 45, extents: [] })], /"f": it is larger than/],
  ["a run past the end", [member("f", { size: 9, extents: [{ start: 5, end: 99 }] })], /sparse map/],
  ["a zeroed header", [member("a"), Buffer.alloc(1024), member("b")], /after member "a": data follows/],
  ["endless padding", [Buffer.alloc(2 ** 24 + 1024)], /MiB of zeros/],
])("%s is refused", async (_, members, cause) => {
  const test = new TestStore();
  await expect(unpacked(test.store, tarOf(...members))).rejects.toThrow(cause);
  expect(await test.counts()).toMatchObject({ nodes: 0, blocks: 0, scratch: 0 });
});

test("parents are made, and a later member replaces an earlier one of any type", async () => {
  const archive = tarOf(
    member("./a//b/c", { data: "old" }),
    hardlink("kept", "./a/b/c"),
    member("a/b/c", { data: "newer" }),
    hardlink("a/b/c", "a/b/c"),
    member("tree/deep/leaf", { data: "gone" }),
    symlink("tree", "a"),
    symlink("l", "/"),
    directory("l"),
    directory("a/", { mode: 0o500, mtimeNs: 7n }),
    member("a/late"),
  );
  const volume = await unpacked(new TestStore().store, archive);
  expect(contentsOf(volume).slice(1)).toMatchObject([
    { path: "a/", mode: 0o500, mtimeNs: 7n },
    { path: "a/b/", mode: 0o755 },
    { path: "a/b/c", size: 5 },
    { path: "a/late" },
    { path: "kept", size: 3, nlink: 1 },
    { path: "l/" },
    { path: "tree", target: "a" },
  ]);
  expect(volume.usage).toEqual({ bytes: 9, inodes: 8, files: 3 });
});

test("an archive that is cut anywhere is refused", async () => {
  const { store } = new TestStore();
  for (const [archive, step] of [
    [SAMPLE, 128],
    [gzipSync(SAMPLE), 1],
  ] as const) {
    for (let length = archive.length - step; length > 0; length -= step) {
      await expect(unpacked(store, archive.subarray(0, length)), `${length}`).rejects.toThrow(/truncated/);
    }
  }
});

test.each([1, 7, 100_000])(
  "gzip may have several members and padding, in pieces of %i",
  async (pieceBytes) => {
    const archive = Buffer.concat([
      gzipSync(SAMPLE.subarray(0, 700)),
      gzipSync(SAMPLE.subarray(700)),
      Buffer.alloc(999),
    ]);
    expect((await unpacked(new TestStore().store, archive, { pieceBytes })).usage.files).toBe(3);
  },
);

test("members that replace each other cannot go on for ever", async () => {
  const { store } = new TestStore();
  const repeated = (one, times) => Buffer.concat(Array(times).fill(gzipSync(one)));
  const quota = { bytes: 2 ** 20, inodes: 1000 };
  const bulky = repeated(member("f", { data: Buffer.alloc(2 ** 20) }), 100);
  await expect(unpacked(store, bulky, { quota })).rejects.toThrow(/"f": the archive expands to over twice/);
  const wordy = repeated(directory("./".repeat(8000)), 3000);
  await expect(unpacked(store, wordy, { quota })).rejects.toThrow(/headers take more than/);
});

test.each([1, 2, 3])(
  "a mangled archive is refused, or gives a volume that round-trips (seed %i)",
  async (seed) => {
    const { store } = new TestStore();
    const random = new Random(seed);
    const text = [...SAMPLE.keys()].filter(
      (at) => SAMPLE[at] !== 0 && !"xyz".includes(String.fromCharCode(SAMPLE[at])),
    );
    const outcomes = { refused: 0, accepted: 0 };
    for (let round = 0; round < 250; round++) {
      const archive = Buffer.from(SAMPLE);
      for (let changes = 1 + random.below(3); changes > 0; changes--) {
        const at = random.pick(text);
        archive[at] = random.pick([
          random.below(256),
          ...Buffer.from("\0\n /.=-01257SLKxgD\x80\xff", "latin1"),
        ]);
        // A header with a stale checksum would never get past that check.
        const record = archive.subarray(at - (at % 512)).subarray(0, 512);
        if (!record.includes("ustar")) continue;
        const sum = record.fill(" ", 148, 156).reduce((total, byte) => total + byte, 0);
        record.write(`${sum.toString(8).padStart(6, "0")}\0`, 148);
      }
      const volume = await unpacked(store, archive).catch(
        (error) => void expect(error).toBeInstanceOf(ArchiveError),
      );
      outcomes[volume ? "accepted" : "refused"]++;
      if (volume) expect(contentsOf(await unpacked(store, await packed(volume)))).toEqual(contentsOf(volume));
    }
    expect(Math.min(outcomes.refused, outcomes.accepted)).toBeGreaterThan(25);
  },
);
