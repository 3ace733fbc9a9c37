import { crc32 } from "node:zlib";
import { ConnectError } from "@connectrpc/connect";
import fc from "fast-check";
import { expect, test } from "vitest";
import { parsePath, pathText } from "./fs/path.js";
import { putFile } from "./files/write.js";
import { read } from "./fs/content.js";
import { decodeInode, encodeInode } from "./fs/inode.js";
import { NO_QUOTA } from "./fs/volume.js";
import { fsck } from "./fsck/fsck.js";
import { Namespaces } from "./namespaces/namespaces.js";
import { encodeChanges } from "./shipping/encode.js";
import { newChain } from "./shipping/holdings.js";
import { Replay } from "./shipping/replay.js";
import { ownerIn, parseRecord } from "./snapshots/layout.js";
import { Errno } from "./store/errno.js";
import { Random, TestStore } from "./testing.js";
import { decodeNode, encodeNode } from "./store/node.js";

const RUNS = { seed: 11, numRuns: 2000 };
const NAME = { workspaceId: "w", name: "n" };
const { signal } = new AbortController();
const latin1 = (length) => fc.uint8Array(length).map((bytes) => Buffer.from(bytes).toString("latin1"));

/** A copy with a few bytes changed, or cut short, or longer. */
function mangled(bytes: Buffer, random: Random) {
  const copy = Buffer.from(bytes);
  for (let changes = 1 + random.below(3); changes > 0; changes--)
    copy[random.below(copy.length)] ^= 1 + random.below(255);
  return random.pick([
    copy,
    copy,
    copy,
    bytes.subarray(0, random.below(bytes.length)),
    Buffer.concat([bytes, random.bytes(9)]),
  ]);
}

async function withFiles(disk) {
  const files = [];
  await new Namespaces(disk.store, NO_QUOTA).open(NAME).use(({ volume }) => {
    for (let index = 0; index < 40; index++) {
      const data = Buffer.from(`file ${index} `.repeat(1 + index));
      files.push({ data, ino: putFile(volume, [`d${index % 3}`, `f${index}`], data).ino });
    }
  });
  await disk.counts();
  return files;
}

test("a path is refused, or has only plain names and reads back as itself", () => {
  const pieces = fc.constantFrom(
    "/",
    "/",
    ".",
    "..",
    "a",
    "\0",
    "é",
    "\ud800",
    "\udcff",
    "😀",
    "\\",
    "%2e",
    "n".repeat(130),
  );
  const property = fc.property(
    fc.oneof(fc.string({ unit: pieces }), fc.string({ unit: "binary" })),
    (text) => {
      let path;
      try {
        path = parsePath(text);
      } catch (error) {
        return void expect(error).toBeInstanceOf(ConnectError);
      }
      for (const name of path) expect(name).toMatch(/^(?!\.\.?$)[^/\0]{1,255}$/);
      expect(parsePath(pathText(path))).toEqual(path);
    },
  );
  fc.assert(property, RUNS);
});

test("any 60 bytes are an inode that is stored as those bytes", () => {
  fc.assert(
    fc.property(
      latin1({ minLength: 60, maxLength: 60 }),
      (record) => encodeInode(decodeInode(1, record)) === record,
    ),
    RUNS,
  );
});

test("a node reads back, a mangled one is seen to be, and even with a right checksum it is whole or refused", () => {
  const entries = fc.array(fc.tuple(latin1({ maxLength: 20 }), latin1({ maxLength: 20 }), fc.nat()), {
    maxLength: 20,
  });
  const random = new Random(11);
  const property = fc.property(entries, fc.nat(3), (rows, level) => {
    const [keys, values, refs] = [0, 1, 2].map((column) => rows.map((row) => row[column]));
    const record = encodeNode({ level, keys, values, refs });
    expect(decodeNode(7, record)).toMatchObject({ id: 7, level, keys, values, refs });
    const spoilt = Buffer.from(mangled(record, random));
    if (!spoilt.equals(record)) expect(decodeNode(7, spoilt)).toBeUndefined();
    if (spoilt.length >= 4) spoilt.writeUInt32BE(crc32(spoilt.subarray(4)));
    const forged = decodeNode(7, spoilt);
    if (forged) expect(encodeNode(forged).equals(spoilt)).toBe(true);
  });
  fc.assert(property, RUNS);
});

test("with any node or block mangled, a file reads right or gives EIO, and fsck notices", async () => {
  const [disk, random] = [new TestStore(), new Random(11)];
  const files = await withFiles(disk);
  for (let round = 0; round < 40; round++) {
    const name = random.pick(["nodes", "blocks"]);
    const key = random.pick([...disk.store.db.tables[name].scan()]);
    const sound = Buffer.from(disk.store.db.tables[name].get(key));
    disk.store.db.tables[name].put(key, mangled(sound, random));
    const store = await disk.reopen();
    const problems = [];
    fsck(store, (problem) => problems.push(problem));
    expect(problems).not.toEqual([]);
    const readEach = ({ volume }) => {
      for (const { ino, data } of files) {
        const target = Buffer.alloc(data.length);
        read(volume, volume.inode(ino), 0, target);
        expect(target.toString()).toBe(data.toString());
      }
    };
    await (async () => new Namespaces(store, NO_QUOTA).open(NAME).use(readEach))().catch((error) =>
      expect(error).toMatchObject({ code: "EIO" }),
    );
    store.db.tables[name].put(key, sound);
  }
});

test("a mangled segment is replayed or refused as damaged, and leaves nothing in the store", async () => {
  const [from, to, random] = [new TestStore(), new TestStore(), new Random(11)];
  await withFiles(from);
  const { version } = new Namespaces(from.store, NO_QUOTA).recordOf(NAME);
  const { value: segment } = await encodeChanges(
    from.store,
    newChain(),
    [{ name: "live", version, about: {} }],
    signal,
  ).next();
  const outcomes = { refused: 0, replayed: 0 };
  for (let round = 0; round < 300; round++) {
    const replay = new Replay(to.store);
    // Half of them aim at the last record, which is JSON.
    const split = round % 2 ? 0 : segment.length - 120;
    await replay
      .apply(Buffer.concat([segment.subarray(0, split), mangled(segment.subarray(split), random)]), signal)
      .then(() => replay.items())
      .then(
        () => outcomes.replayed++,
        (error) => (expect(error).toBeInstanceOf(Errno), outcomes.refused++),
      );
    replay.close();
  }
  expect(Math.min(outcomes.refused, outcomes.replayed)).toBeGreaterThan(20);
  expect(await to.counts()).toMatchObject({ nodes: 0, blocks: 0, scratch: 0 });
});

test("any text beside a tarball gives a usable record", () => {
  const fields = fc.dictionary(
    fc.constantFrom("label", "createdAtMs", "workspaceId", "namespace"),
    fc.jsonValue({ maxDepth: 1 }),
  );
  const property = fc.property(
    fc.oneof(
      fc.string(),
      fc.json(),
      fields.map((one) => JSON.stringify(one)),
    ),
    (text) => {
      const { label = "", createdAtMs } = parseRecord("snap", text, { bytes: 1, modifiedMs: 5 });
      expect([
        typeof label,
        Number.isSafeInteger(createdAtMs),
        new Date(createdAtMs).getUTCFullYear() < 10_000,
      ]).toEqual(["string", true, true]);
      expect(Object.values(ownerIn(text) ?? {}).every((part) => typeof part === "string")).toBe(true);
    },
  );
  fc.assert(property, RUNS);
});
