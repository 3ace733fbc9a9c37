import { expect, test } from "vitest";
import { lookup } from "../fs/entries.js";
import { S_IFDIR, S_IFIFO, S_IFREG } from "../fs/inode.js";
import { fsck } from "../fsck/fsck.js";
import { Namespaces } from "../namespaces/namespaces.js";
import { Errno } from "../store/errno.js";
import { Random, TestStore } from "../testing.js";
import { nodeOf } from "../views/node.js";
import { View } from "../views/view.js";
import { HANDLERS } from "./handlers.js";
import { Message } from "./message.js";
import { IN_HEADER_BYTES, MESSAGE_MAX_BYTES, Op } from "./protocol.js";
import { Request } from "./request.js";

const NAMES = [
  "a",
  "b",
  "c",
  "a",
  "b",
  "user.x",
  "workspace",
  "",
  ".",
  "..",
  "a/b",
  "\xff",
  "n".repeat(255),
  "n".repeat(256),
];
const WORDS = [
  0,
  0,
  0,
  0,
  0,
  0,
  1,
  1,
  2,
  3,
  4,
  8,
  100,
  4096,
  65535,
  65536,
  2 ** 20,
  2 ** 31,
  2 ** 32 - 1,
  S_IFREG | 0o644,
  S_IFDIR | 0o755,
  S_IFIFO,
];
const NAMES_AT = {
  mknod: 16,
  mkdir: 8,
  link: 8,
  rename: 8,
  rename2: 16,
  getxattr: 8,
  setxattr: 8,
  lookup: 0,
  symlink: 0,
  unlink: 0,
  rmdir: 0,
  removexattr: 0,
};
const OPERATIONS = Object.keys(Op).filter((name) => HANDLERS[Op[name]] && !name.startsWith("fsync"));
const NO_CACHE = { forgetEntry: async () => {}, forgetNode: async () => {}, drain() {} };

// Far beyond what a kernel sends: any operation on any node, with any fields.
test.for([1, 2, 3, 4])(
  "a request gets an answer or an errno, and the store stays sound (seed %i)",
  async (seed) => {
    const [disk, random] = [new TestStore(), new Random(seed)];
    const [request, reply] = [new Request(), new Message(Buffer.alloc(MESSAGE_MAX_BYTES))];
    const body = request.buffer.fill(0).subarray(IN_HEADER_BYTES);
    const succeeded = new Set();
    await new Namespaces(disk.store, { bytes: 8 << 20, inodes: 600 })
      .open({ workspaceId: "w", name: "n" })
      .use(async ({ volume }) => {
        const view = new View({ id: 0, volume, cache: NO_CACHE, hostId: 5000, hasAlias: true });
        /** Mostly one that the root has, or the root. */
        const anyNode = () => {
          const entry = random.below(8) >= 4 && lookup(volume, 1, random.pick(NAMES.slice(0, 3)));
          return random.below(10)
            ? (entry?.ino ?? 1)
            : nodeOf(random.below(4), random.below(volume.inos.last + 2));
        };
        for (let step = 0; step < 10_000; step++) {
          const [name, node] = [random.pick(OPERATIONS), anyNode()];
          for (let at = 0; at < 96; at += 4)
            body.writeUInt32LE(
              at % 8 === 4 && step % 2 ? 0 : random.below(20) ? random.pick(WORDS) : random.below(2 ** 32),
              at,
            );
          if (/link$|^rename/.test(name) && random.below(10)) body.writeBigUInt64LE(BigInt(anyNode()));
          if (name === "mknod" && random.below(2)) body.writeUInt32LE(S_IFREG | 0o644);
          if (name in NAMES_AT)
            body.write(
              `${/xattr/.test(name) && random.below(2) ? "user.x" : random.pick(NAMES)}\0${random.pick(NAMES)}\0`,
              NAMES_AT[name],
              "latin1",
            );
          try {
            reply.reset();
            view.act(0, node, () => HANDLERS[Op[name]](view, node, request, reply));
            expect(reply.finish(1n, 0).length).toBeLessThanOrEqual(MESSAGE_MAX_BYTES);
            succeeded.add(name);
          } catch (error) {
            if (!(error instanceof Errno))
              throw new Error(`${name} on ${node} with ${body.toString("hex", 0, 96)}`, { cause: error });
          }
          if (step % 500 === 0) await disk.store.db.sync();
        }
        view.close();
      });
    const problems = [];
    fsck(await disk.reopen(), (problem) => problems.push(problem));
    expect(problems.slice(0, 5)).toEqual([]);
    expect(OPERATIONS.filter((name) => !succeeded.has(name))).toEqual([]);
  },
);
