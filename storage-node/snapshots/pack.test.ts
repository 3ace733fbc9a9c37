import { expect, test } from "vitest";
import { setattr } from "../fs/attributes.js";
import { write } from "../fs/content.js";
import { link, mknod, symlink } from "../fs/create.js";
import { ROOT_INO, S_IFCHR, S_IFDIR, S_IFIFO, S_IFREG, S_IFSOCK } from "../fs/inode.js";
import { openScratch } from "../fs/versions.js";
import { setxattr } from "../fs/xattrs.js";
import { Random, TestStore } from "../testing.js";
import { contentsOf, packed, QUOTA, unpacked } from "./testing.js";

function emptyVolume() {
  return openScratch(new TestStore().store, QUOTA).volume;
}

function fillAtRandom(volume, random: Random) {
  const [dirs, others] = [[ROOT_INO], []];
  const text = (length) => random.bytes(length).toString("latin1").replaceAll("/", "=");
  for (let i = 0; i < 120; i++) {
    const [dir, name] = [random.pick(dirs), `${i}:${text(random.pick([0, 5, 95, 96, 97, 250]))}`];
    const kind = random.below(7);
    if (kind < 2) dirs.push(mknod(volume, dir, name, { mode: S_IFDIR }).ino);
    else if (kind === 2) others.push(mknod(volume, dir, name, { mode: S_IFIFO }).ino);
    else if (kind === 3) others.push(symlink(volume, dir, name, text(random.pick([1, 100, 101, 4095]))).ino);
    else if (kind === 4 && others.length > 0) link(volume, random.pick(others), dir, name);
    else {
      const { ino } = mknod(volume, dir, name, { mode: S_IFREG });
      others.push(ino);
      for (let writes = random.below(4); writes > 0; writes--) {
        const offset = random.pick([0, 0, 511, 65_530, 200_000, 2 ** 40]);
        write(volume, ino, offset, random.bytes(random.pick([1, 512, 5000, 65_536, 140_000])));
      }
      if (random.below(4) === 0) setattr(volume, ino, { size: random.pick([10, 70_000, 2 ** 44]) });
    }
  }
  for (const ino of [...dirs, ...others]) {
    const mtimeNs = random.pick([0n, -1n, -1_500_000_000n, 2n ** 63n - 1n, 1n - 2n ** 63n, 10n ** 18n + 1n]);
    const mode = volume.inode(ino).mode & 0o777 ? undefined : random.below(0o10000);
    setattr(volume, ino, { mode, mtimeNs, uid: random.pick([0, 1000, 2 ** 32 - 2]) });
    if (random.below(4) > 0) continue;
    setxattr(volume, ino, `user.%3D=${text(random.below(99))}`, random.bytes(random.pick([0, 9, 65_536])));
  }
}

test.each([1, 2, 3, 4, 5])("a random volume comes back the same, and no larger (seed %i)", async (seed) => {
  const volume = emptyVolume();
  fillAtRandom(volume, new Random(seed));
  const copy = await unpacked(volume.store, await packed(volume), {
    quota: volume.usage,
    pieceBytes: 999 * seed,
  });
  expect(contentsOf(copy)).toEqual(contentsOf(volume));
});

test("a file of nearly empty blocks restores under a quota that its holes would burst", async () => {
  const volume = emptyVolume();
  const { ino } = mknod(volume, ROOT_INO, "dots", { mode: S_IFREG });
  for (let block = 0; block < 500; block++) write(volume, ino, block * 65_536, Buffer.from("."));
  const copy = await unpacked(volume.store, await packed(volume), { quota: { bytes: 500, inodes: 2 } });
  expect(contentsOf(copy)).toEqual(contentsOf(volume));
});

test("an inode with all the extended attributes that it may have comes back", async () => {
  const volume = emptyVolume();
  for (let i = 0; i < 128; i++)
    setxattr(volume, ROOT_INO, `user.${i}`.padEnd(255, "="), Buffer.alloc(65_536, i));
  expect(contentsOf(await unpacked(volume.store, await packed(volume)))).toEqual(contentsOf(volume));
});

test("sockets and devices are left out", async () => {
  const volume = emptyVolume();
  mknod(volume, ROOT_INO, "socket", { mode: S_IFSOCK });
  mknod(volume, ROOT_INO, "device", { mode: S_IFCHR });
  expect(contentsOf(await unpacked(volume.store, await packed(volume)))).toMatchObject([{ path: "./" }]);
});

test("the deepest tree that fits comes back, and one level more is refused", async () => {
  const volume = emptyVolume();
  let dir = ROOT_INO;
  for (let depth = 0; depth < 4096; depth++) dir = mknod(volume, dir, "abc", { mode: S_IFDIR }).ino;
  expect((await unpacked(volume.store, await packed(volume))).usage).toEqual(volume.usage);
  mknod(volume, dir, "straw", { mode: S_IFREG });
  await expect(packed(volume)).rejects.toThrow(/^at "abc\/.*\/straw": its path is longer than 16384 bytes/);
});
