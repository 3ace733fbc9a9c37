import type { NewAttributes } from "../fs/attributes.js";
import { read, readlink, write } from "../fs/content.js";
import { NAME_MAX_BYTES } from "../fs/entries.js";
import { PERMISSIONS, S_IFDIR, S_IFREG } from "../fs/inode.js";
import { getxattr, listxattr, removexattr, setxattr } from "../fs/xattrs.js";
import { BLOCK_BYTES } from "../store/blocks.js";
import { fromText, toText, type Bytes } from "../store/bytes.js";
import { Errno } from "../store/errno.js";
import type { Node } from "../views/node.js";
import * as ops from "../views/operations.js";
import type { View } from "../views/view.js";
import type { Paths, Target } from "./paths.js";

const UNCHANGED_ID = 2 ** 32 - 1;
const MOUNT_ROOT = { mode: S_IFDIR | 0o111, nlink: 2, ino: 1, atime: 0, mtime: 0, ctime: 0 };

/** libfuse's path operations, each of which returns its result or a promise of it, or throws an Errno. */
export function pathOperations(paths: Paths): Record<string, (...args: never[]) => unknown> {
  // The binding does not say which process is asking.
  const on = <T>({ view, node }: Target, work: (view: View, node: Node) => T): T =>
    view.act(0, node, () => work(view, node));
  const at = <T>(path: string, work: (view: View, node: Node) => T): T => on(paths.resolve(path), work);
  const inParent = <T>(path: string, work: (view: View, dir: Node, name: Bytes) => T): T => {
    const parent = paths.parent(path);
    return on(parent, (view, dir) => work(view, dir, parent.name));
  };
  const setattr = (target: Target, wanted: NewAttributes): void =>
    void on(target, (view, node) => ops.setattr(view, node, wanted));
  const mknod = (path: string, mode: number, rdev = 0): Target =>
    inParent(path, (view, dir, name) => ({ view, node: ops.mknod(view, dir, name, { mode, rdev }).node }));
  const unlink = (path: string): void => inParent(path, ops.unlink);

  return {
    getattr: (path: string) => (path === "/" ? MOUNT_ROOT : at(path, stat)),
    readdir: (path: string) =>
      at(path, (view, node) => Array.from(ops.readdir(view, node, 0), ({ name }) => toText(name))),
    readlink: (path: string) =>
      at(path, (view, node) => toText(readlink(view.volume, ops.getattr(view, node)))),
    statfs: (path: string) => (path === "/" ? {} : at(path, statfs)),

    chmod: (path: string, mode: number) => setattr(paths.resolve(path), { mode }),
    chown: (path: string, uid: number, gid: number) =>
      setattr(paths.resolve(path), {
        uid: uid === UNCHANGED_ID ? undefined : uid,
        gid: gid === UNCHANGED_ID ? undefined : gid,
      }),
    utimens: (path: string, atimeMs: number, mtimeMs: number) =>
      setattr(paths.resolve(path), {
        atimeNs: BigInt(atimeMs) * 1_000_000n,
        mtimeNs: BigInt(mtimeMs) * 1_000_000n,
      }),
    truncate: (path: string, size: number) => setattr(paths.resolve(path), { size }),
    ftruncate: (_path: string, handle: number, size: number) => setattr(paths.handle(handle), { size }),

    mknod: (path: string, mode: number, rdev: number) => void mknod(path, mode, rdev),
    mkdir: (path: string, mode: number) => void mknod(path, S_IFDIR | (mode & PERMISSIONS)),
    create: (path: string, mode: number) => paths.open(mknod(path, S_IFREG | (mode & PERMISSIONS))),
    symlink: (target: string, path: string) =>
      void inParent(path, (view, dir, name) => ops.symlink(view, dir, name, fromText(target))),
    link: (source: string, path: string) =>
      void inParent(path, (view, dir, name) =>
        ops.link(view, inView(view, paths.resolve(source)), dir, name),
      ),
    unlink: (path: string) => void (paths.unhide(path) || unlink(path)),
    rmdir: (path: string) => inParent(path, ops.rmdir),
    rename(source: string, path: string) {
      if (paths.hide(path, paths.resolve(source))) return unlink(source);
      const to = paths.parent(path);
      inParent(source, (view, dir, name) =>
        ops.rename(view, { dir, name }, { dir: inView(view, to), name: to.name }, 0),
      );
    },

    open: (path: string) => paths.open(paths.resolve(path)),
    release: (_path: string, handle: number) => paths.release(handle),
    read: (_path: string, handle: number, target: Buffer, _length: number, offset: number) =>
      on(paths.handle(handle), (view, node) => read(view.volume, ops.getattr(view, node), offset, target)),
    write: (_path: string, handle: number, data: Buffer, length: number, offset: number) =>
      on(paths.handle(handle), ({ volume }, node) => {
        write(volume, node, offset, data);
        return volume.store.db.backlogged ? volume.sync().then(() => length) : length;
      }),
    // The binding passes `datasync` before the handle.
    fsync: (_path: string, _datasync: number, handle: number) => paths.handle(handle).view.volume.fsync(),
    fsyncdir: (path: string) => paths.resolve(path).view.volume.fsync(),

    getxattr: (path: string, name: string) =>
      at(path, (view, node) => getxattr(view.volume, ops.getattr(view, node).ino, fromText(name))),
    listxattr: (path: string) =>
      at(path, (view, node) => listxattr(view.volume, ops.getattr(view, node).ino).map(toText)),
    setxattr: (path: string, name: string, value: Buffer, _position: number, flags: number) =>
      at(path, (view, node) =>
        setxattr(view.volume, ops.writableIno(view, node), fromText(name), value, flags),
      ),
    removexattr: (path: string, name: string) =>
      at(path, (view, node) => removexattr(view.volume, ops.writableIno(view, node), fromText(name))),
  };
}

function inView(view: View, target: Target): Node {
  if (target.view !== view) throw new Errno("EXDEV");
  return target.node;
}

function stat(view: View, node: Node): object {
  const inode = ops.getattr(view, node);
  const ms = (ns: bigint): number => Math.max(0, Number(ns / 1_000_000n));
  return {
    ...inode,
    ...ops.sizesOf(inode),
    uid: view.mapId(inode.uid),
    gid: view.mapId(inode.gid),
    blksize: BLOCK_BYTES,
    atime: ms(inode.atimeNs),
    mtime: ms(inode.mtimeNs),
    ctime: ms(inode.ctimeNs),
  };
}

function statfs(view: View): object {
  const { blocks, freeBlocks, inodes, freeInodes } = ops.statfs(view);
  const sizes = { bsize: ops.STATFS_BLOCK_BYTES, frsize: ops.STATFS_BLOCK_BYTES, namemax: NAME_MAX_BYTES };
  return { ...sizes, blocks, bfree: freeBlocks, bavail: freeBlocks, files: inodes, ffree: freeInodes };
}
