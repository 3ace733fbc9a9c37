import { crc32 } from "node:zlib";
import { expect, test } from "vitest";
import { ChangeKind } from "../../proto/gen/troved/v1/history_pb.js";
import { setattr } from "../fs/attributes.js";
import { read, write } from "../fs/content.js";
import { link, mknod, symlink } from "../fs/create.js";
import { entriesByName } from "../fs/entries.js";
import { fallocate, FALLOC_KEEP_SIZE, FALLOC_PUNCH_HOLE } from "../fs/holes.js";
import { isDirectory, ROOT_INO, S_IFDIR, S_IFIFO, S_IFLNK, S_IFREG } from "../fs/inode.js";
import { detach, requireEntry, rmdir, unlink } from "../fs/remove.js";
import { rename } from "../fs/rename.js";
import { NO_QUOTA, Volume } from "../fs/volume.js";
import { getxattr, listxattr, removexattr, setxattr } from "../fs/xattrs.js";
import { fsck } from "../fsck/fsck.js";
import { Namespaces } from "../namespaces/namespaces.js";
import { Errno } from "../store/errno.js";
import { Random, TestStore } from "../testing.js";
import { Attribution } from "../views/attribution.js";
import { Checkpoints } from "./checkpoints.js";
import { History } from "./history.js";
import { fail, Model } from "./testing.js";
import { Tracker } from "./tracker.js";

// MODEL_SEEDS=500 runs it at length.
const SEEDS = Array.from({ length: Number(process.env.MODEL_SEEDS ?? 4) }, (_, seed) => seed);
const TYPES = { file: S_IFREG, dir: S_IFDIR, fifo: S_IFIFO, symlink: S_IFLNK };
// Long names make the tree deep with few files.
const NAMES = ["a", "b", "c", "d", "e"].map((letter, i) => letter.repeat(1 + 60 * i));
const SIZES = [0, 1, 100, 4000, 4001, 65_535, 65_536, 65_537, 131_072, 200_000];

function inoAt(volume, path) {
  return path.reduce((ino, name) => requireEntry(volume, asDirectory(volume, ino), name).ino, ROOT_INO);
}
const asDirectory = (volume, ino) => (isDirectory(volume.inode(ino)) ? ino : fail("ENOTDIR"));
const slotAt = (volume, path) =>
  [asDirectory(volume, inoAt(volume, path.slice(0, -1))), path.at(-1)] as const;

/** One random operation, as a function of the core and a function of the model. */
function randomOperation(random: Random, model: Model) {
  const paths = [...model.walk()];
  const old = (type?) =>
    random.pick(paths.filter(([path, node]) => path.length && (!type || node.type === type)))?.[0];
  const fresh = () => [
    ...random.pick(paths.filter(([, node]) => node.children || !random.below(30)))[0],
    random.pick(NAMES),
  ];
  const any = (type?) => (random.below(10) && old(type)) || fresh();
  const [path, file, made] = [any(), any("file"), fresh()];
  const [offset, data] = [random.pick(SIZES), random.bytes(random.pick(SIZES.slice(1)))];
  const end = offset + data.length;
  const create = (type) => [
    (v) => mknod(v, ...slotAt(v, made), { mode: TYPES[type] | 0o700 }),
    (m) => m.create(made, type),
  ];
  const flags = random.below(3);
  const target = random.below(2) ? made : any();
  const [mode, xattr] = [0o500 | random.below(64), `user.${random.below(2)}`];
  const writing = [
    (v) => write(v, inoAt(v, file), offset, data),
    (m) =>
      m.edit(
        file,
        (size) => Math.max(size, end),
        (bytes) => bytes.set(data, offset),
      ),
  ];
  const renaming = [
    (v) => {
      const [[dir, name], [toDir, toName]] = [slotAt(v, path), slotAt(v, target)];
      rename(v, { dir, name }, { dir: toDir, name: toName }, flags);
    },
    (m) => m.rename(path, target, ["none", "noreplace", "exchange"][flags]),
  ];
  return random.pick([
    ...["file", "file", "file", "dir", "dir", "dir", "fifo"].map(create),
    ...[writing, writing, writing, renaming, renaming],
    [
      (v) => symlink(v, ...slotAt(v, made), "target"),
      (m) => m.create(made, "symlink", { mode: 0o777, data: Buffer.from("target") }),
    ],
    [(v) => link(v, inoAt(v, path), ...slotAt(v, made)), (m) => m.link(path, made)],
    [(v) => unlink(v, ...slotAt(v, path)), (m) => m.remove(path, "unlink")],
    [(v) => rmdir(v, ...slotAt(v, path)), (m) => m.remove(path, "rmdir")],
    [(v) => setattr(v, inoAt(v, file), { size: offset }), (m) => m.edit(file, () => offset)],
    [
      (v) => fallocate(v, inoAt(v, file), { start: offset, end }, FALLOC_PUNCH_HOLE | FALLOC_KEEP_SIZE),
      (m) =>
        m.edit(
          file,
          (size) => size,
          (bytes) => bytes.fill(0, offset, end),
        ),
    ],
    [(v) => setattr(v, inoAt(v, path), { mode }), (m) => (m.at(path).mode = mode)],
    [
      (v) => setxattr(v, inoAt(v, path), xattr, Buffer.from(`${mode}`)),
      (m) => m.at(path).xattrs.set(xattr, `${mode}`),
    ],
    [(v) => removexattr(v, inoAt(v, path), xattr), (m) => m.at(path).xattrs.delete(xattr) || fail("ENODATA")],
  ]);
}

function outcomeOf(work) {
  try {
    work();
    return "ok";
  } catch (error) {
    if (error instanceof Errno) return error.code;
    throw error;
  }
}

/** Both dumps give each path's node; `same` is the first path of that node, which shows hard links. */
function dumpModel(model: Model) {
  const firstPaths = new Map();
  return Array.from(model.walk(), ([path, node]) => ({
    path: path.join("/"),
    same: firstPaths.get(node) ?? firstPaths.set(node, path.join("/")).get(node),
    mode: TYPES[node.type] | node.mode,
    content: node.data && `${node.data.length}:${crc32(node.data)}`,
    xattrs: [...node.xattrs].sort(),
  }));
}

function dumpCore(volume: Volume, ino = ROOT_INO, path = "", firstPaths = new Map()) {
  const inode = volume.inode(ino);
  const data = Buffer.alloc(inode.size, 1);
  read(volume, inode, 0, data);
  const own = {
    path,
    same: firstPaths.get(ino) ?? firstPaths.set(ino, path).get(ino),
    mode: inode.mode,
    content: isDirectory(inode) ? undefined : `${data.length}:${crc32(data)}`,
    xattrs: listxattr(volume, ino).map((name) => [name, getxattr(volume, ino, name).toString()]),
    // The model keeps no times, so the expected changes take them from here.
    [MTIME]: isDirectory(inode) ? undefined : inode.mtimeNs,
  };
  const below = [...entriesByName(volume, ino)].flatMap((entry) =>
    dumpCore(volume, entry.ino, path ? `${path}/${entry.name}` : entry.name, firstPaths),
  );
  return [Object.defineProperty(own, MTIME, { enumerable: false }), ...below];
}
const MTIME = "mtimeNs";

/** The changes between two dumps, found by comparing every path. */
function changesBetween(before, after) {
  const facts = (dump) =>
    new Map(dump.map((one) => [one.path, `${[one.mode, one.content, one.xattrs, one[MTIME]]}`]));
  const [olds, news] = [facts(before), facts(after)];
  const paths = [...new Set([...olds.keys(), ...news.keys()])].filter(
    (path) => olds.get(path) !== news.get(path),
  );
  const kindOf = (path) => (!olds.has(path) ? "CREATED" : news.has(path) ? "MODIFIED" : "DELETED");
  return paths.sort().map((path) => `${kindOf(path)} ${path}`);
}
const shown = (changes) => changes.map(({ kind, path }) => `${ChangeKind[kind]} ${path}`);

test.each(SEEDS)(
  "the core agrees with a plain model through history and collection (seed %i)",
  async (seed) => {
    const random = new Random(seed);
    const disk = new TestStore();
    let namespaces, checkpoints, history;
    const attach = () => {
      namespaces = new Namespaces(disk.store, NO_QUOTA);
      checkpoints = new Checkpoints(disk.store);
      history = new History(namespaces, checkpoints, { of: () => undefined, close: () => {} });
    };
    attach();
    const worlds = new Map();
    const nameOf = (name) => ({ workspaceId: "w", name });
    const dumpOf = (version) => dumpCore(new Volume(disk.store, version));
    const expectClean = () => fsck(disk.store, (problem) => expect.fail(problem));
    const outcomes = new Set();

    /** Some operations, run as a command is, whose reported changes must be all the differences. */
    async function command(namespace, world) {
      const { volume } = namespace;
      const [before, model] = [dumpCore(volume), world.live.copy()];
      const tracker = new Tracker(checkpoints, namespace, "command", 1);
      const attribution = new Attribution(world, new Set([tracker]));
      volume.watchers.add(attribution);
      for (let count = random.pick([1, 3, 30]); count > 0; count--) {
        const [onCore, onModel] = randomOperation(random, world.live);
        volume.actor = { view: world, pid: 1 };
        const outcome = outcomeOf(() => onCore(volume));
        volume.actor = undefined;
        expect(outcome).toBe(outcomeOf(() => onModel(world.live)));
        outcomes.add(outcome);
      }
      volume.watchers.delete(attribution);
      const { changes, checkpointId } = await tracker.finish();
      expect(shown(changes)).toEqual(changesBetween(before, dumpCore(volume)));
      expect(checkpointId !== undefined).toBe(changes.length > 0);
      if (checkpointId) world.saved.set(checkpointId, model);
    }

    async function act(namespace, name, world) {
      const listed = checkpoints.list(namespace, 1000).map(({ id }) => id);
      const id = random.pick(listed);
      const action = random.below(20);
      if (action < 10 || !id) return command(namespace, world);
      const { version } = checkpoints.get(namespace, id);
      expect(dumpOf(version)).toEqual(dumpModel(world.saved.get(id)));
      if (action === 10) {
        world.saved.set((await history.checkpoint(namespace, "kept")).id, world.live.copy());
      } else if (action < 13) {
        world.saved.set(await history.restore(namespace, id), world.live);
        world.live = world.saved.get(id).copy();
      } else if (action === 13 && worlds.size < 4) {
        const [from, model] = random.pick([
          [version, world.saved.get(id)],
          [namespace.volume.version, world.live],
        ]);
        const forkName = `${name.slice(0, 40)}-${random.below(1e6)}`;
        await history.fork(from, nameOf(forkName), name);
        worlds.set(forkName, { live: model.copy(), saved: new Map() });
      } else if (action === 14 && worlds.size > 1) {
        await history.delete(namespace);
        worlds.delete(name);
      } else if (action === 15) {
        // As the API deletes. Unless it is reaped, the tree lives on as an orphan, into checkpoints and forks.
        const [path] = random.pick([...world.live.walk()]);
        if (path.length === 0) return;
        const [dir, last] = slotAt(namespace.volume, path);
        detach(namespace.volume, dir, requireEntry(namespace.volume, dir, last));
        world.live.remove(path, "any");
        if (random.below(2)) await namespace.reap();
      } else if (action < 17) {
        await history.deleteCheckpoint(namespace, id);
      } else {
        const to = history.versionOf(namespace, random.pick(["", ...listed]));
        const found = [];
        for (let page = { limit: 7 }; page;) {
          const { changes, resumeAfter } = await history.diff(version, to, page);
          found.push(...shown(changes));
          page = resumeAfter && { limit: 7, after: resumeAfter };
        }
        expect(found).toEqual(changesBetween(dumpOf(version), dumpOf(to)));
      }
    }

    worlds.set("first", { live: new Model(), saved: new Map() });
    for (let step = 0; step < 150; step++) {
      const [name, world] = random.pick([...worlds]);
      await namespaces.open(nameOf(name)).use(async (namespace) => {
        await act(namespace, name, world);
        expect(dumpCore(namespace.volume)).toEqual(dumpModel(world.live));
      });
      disk.nowMs += random.below(50) ? 1 : 20 * 3600_000;
      if (step % 10 > 0) continue;
      await checkpoints.sweep();
      if (random.below(2)) await disk.store.collector.collect();
      await disk.reopen();
      attach();
      expectClean();
    }

    expect(outcomes).toContain("ok");
    expect(outcomes.size).toBeGreaterThan(5);
    for (const name of worlds.keys()) await namespaces.find(nameOf(name)).use((one) => history.delete(one));
    const { meta, chunks, ...rest } = await disk.counts();
    expect({ meta, chunks: Math.max(chunks, 1), records: Math.max(...Object.values(rest)) }).toEqual({
      meta: 2,
      chunks: 1,
      records: 0,
    });
  },
);
