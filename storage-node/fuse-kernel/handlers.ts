import { type NewAttributes } from "../fs/attributes.js";
import { read, readlink, write } from "../fs/content.js";
import { NAME_MAX_BYTES } from "../fs/entries.js";
import { fallocate, seek } from "../fs/holes.js";
import { PERMISSIONS, S_IFDIR } from "../fs/inode.js";
import { getxattr, listxattr, removexattr, setxattr } from "../fs/xattrs.js";
import { toBuffer } from "../store/bytes.js";
import { Errno } from "../store/errno.js";
import type { Node } from "../views/node.js";
import * as ops from "../views/operations.js";
import type { View } from "../views/view.js";
import { direntBytes, ENTRY_BYTES, type Message } from "./message.js";
import { Op, OPEN_KEEP_CACHE, SEEK_DATA, Valid } from "./protocol.js";
import type { Request } from "./request.js";

/**
 * Reads a request's fields, does the work and writes the reply. It fails with an Errno, or returns one for a
 * failure too common to throw. It returns a promise if the reply must wait.
 */
export type Handler = (view: View, node: Node, request: Request, reply: Message) => unknown;

const NO_SUCH_ATTRIBUTE = new Errno("ENODATA");

/**
 * All other requests get ENOSYS, after which the kernel never asks again. So it opens, closes and locks files by
 * itself, creates them with MKNOD, and keeps their pages and listings from one open to the next.
 */
export const HANDLERS: Record<number, Handler | undefined> = {
  [Op.lookup]: (view, node, request, reply) =>
    reply.entry(view, node, ops.lookup(view, node, request.name(0))),
  [Op.getattr]: (view, node, _request, reply) => reply.attributes(view, node, ops.getattr(view, node)),
  [Op.setattr]: (view, node, request, reply) =>
    reply.attributes(view, node, ops.setattr(view, node, newAttributes(request))),
  [Op.readlink]: (view, node, _request, reply) => reply.text(readlink(view.volume, ops.getattr(view, node))),

  [Op.mknod]: (view, node, request, reply) => {
    const wanted = { ...request.owner, mode: request.u32(0), rdev: request.u32(4) };
    reply.entry(view, node, ops.mknod(view, node, request.name(16), wanted));
  },
  [Op.mkdir]: (view, node, request, reply) => {
    const wanted = { ...request.owner, mode: S_IFDIR | (request.u32(0) & PERMISSIONS) };
    reply.entry(view, node, ops.mknod(view, node, request.name(8), wanted));
  },
  [Op.symlink]: (view, node, request, reply) =>
    reply.entry(view, node, ops.symlink(view, node, ...request.names(0), request.owner)),
  [Op.link]: (view, node, request, reply) => {
    requireSameView(request);
    reply.entry(view, node, ops.link(view, request.nodeAt(0), node, request.name(8)));
  },
  [Op.tmpfile]: (view, node, request, reply) => {
    reply.entry(view, node, ops.tmpfile(view, node, { ...request.owner, mode: request.u32(4) }));
    reply.u64(0).u32(OPEN_KEEP_CACHE).u32(0);
  },
  [Op.release]: () => undefined,
  [Op.unlink]: (view, node, request) => ops.unlink(view, node, request.name(0)),
  [Op.rmdir]: (view, node, request) => ops.rmdir(view, node, request.name(0)),
  [Op.rename]: (view, node, request) => rename(view, node, request, 8, 0),
  [Op.rename2]: (view, node, request) => rename(view, node, request, 16, request.u32(8)),

  [Op.read]: (view, node, request, reply) =>
    reply.data(request.u32(16), (target) =>
      read(view.volume, ops.getattr(view, node), request.u64(8), target),
    ),
  [Op.write]: (view, node, request, reply) => {
    const length = request.u32(16);
    write(view.volume, node, request.u64(8), request.data(40, length));
    reply.u32(length).u32(0);
  },
  [Op.fallocate]: (view, node, request) => {
    const start = request.u64(8);
    fallocate(view.volume, node, { start, end: start + request.u64(16) }, request.u32(24));
  },
  [Op.lseek]: (view, node, request, reply) => {
    const wanted = request.u32(16) === SEEK_DATA ? "data" : "hole";
    reply.u64(seek(view.volume, ops.getattr(view, node), request.u64(8), wanted));
  },
  [Op.fsync]: (view) => view.volume.fsync(),
  [Op.fsyncdir]: (view) => view.volume.fsync(),

  [Op.readdir]: (view, node, request, reply) => readdir(view, node, request, reply, 0),
  [Op.readdirplus]: (view, node, request, reply) => readdir(view, node, request, reply, ENTRY_BYTES),
  [Op.statfs]: (view, _node, _request, reply) => {
    const { blocks, freeBlocks, inodes, freeInodes } = ops.statfs(view);
    reply.u64(blocks).u64(freeBlocks).u64(freeBlocks).u64(inodes).u64(freeInodes);
    reply.u32(ops.STATFS_BLOCK_BYTES).u32(NAME_MAX_BYTES).u32(ops.STATFS_BLOCK_BYTES).zeros(28);
  },

  [Op.getxattr]: (view, node, request, reply) => {
    const value = getxattr(view.volume, ops.getattr(view, node).ino, request.name(8));
    return value ? sized(value, request, reply) : NO_SUCH_ATTRIBUTE;
  },
  [Op.listxattr]: (view, node, request, reply) => {
    const names = listxattr(view.volume, ops.getattr(view, node).ino);
    sized(toBuffer(names.map((name) => `${name}\0`).join("")), request, reply);
  },
  [Op.setxattr]: (view, node, request) => {
    const name = request.name(8);
    const value = request.data(8 + name.length + 1, request.u32(0));
    setxattr(view.volume, ops.writableIno(view, node), name, value, request.u32(4));
  },
  [Op.removexattr]: (view, node, request) =>
    removexattr(view.volume, ops.writableIno(view, node), request.name(0)),
};

function newAttributes(request: Request): NewAttributes {
  const valid = request.u32(0);
  // A request with no field is how the kernel asks for this before a write or an fallocate.
  const wanted: NewAttributes = { dropPrivileges: valid === 0 || (valid & Valid.killPrivileges) !== 0 };
  if (valid & Valid.size) wanted.size = request.u64(16);
  if (valid & Valid.atime) wanted.atimeNs = valid & Valid.atimeNow ? "now" : request.timeNs(32, 56);
  if (valid & Valid.mtime) wanted.mtimeNs = valid & Valid.mtimeNow ? "now" : request.timeNs(40, 60);
  if (valid & Valid.mode) wanted.mode = request.u32(68);
  if (valid & Valid.uid) wanted.uid = request.u32(76);
  if (valid & Valid.gid) wanted.gid = request.u32(80);
  return wanted;
}

/** For the two requests whose first field is another node. */
function requireSameView(request: Request): void {
  if (request.viewIdAt(0) !== request.viewId) throw new Errno("EXDEV");
}

function rename(view: View, node: Node, request: Request, namesAt: number, flags: number): void {
  requireSameView(request);
  const [from, to] = request.names(namesAt);
  ops.rename(view, { dir: node, name: from }, { dir: request.nodeAt(0), name: to }, flags);
}

function readdir(view: View, node: Node, request: Request, reply: Message, entryBytes: number): void {
  const room = request.u32(16);
  for (const listed of ops.readdir(view, node, request.u64(8))) {
    if (reply.bodyBytes + entryBytes + direntBytes(listed.name) > room) return;
    if (entryBytes > 0) {
      const isDot = listed.name === "." || listed.name === "..";
      reply.entry(view, node, isDot ? undefined : ops.lookupListed(view, node, listed));
    }
    reply.dirent(listed);
  }
}

/** Extended attributes are asked for twice: with no room, for their size, and then for their bytes. */
function sized(value: Buffer, request: Request, reply: Message): void {
  const room = request.u32(0);
  if (room === 0) reply.u32(value.length).u32(0);
  else if (value.length > room) throw new Errno("ERANGE");
  else reply.data(value.length, (target) => value.copy(target));
}
