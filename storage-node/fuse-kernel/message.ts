import { splitTime, type Inode } from "../fs/inode.js";
import { BLOCK_BYTES } from "../store/blocks.js";
import type { Bytes } from "../store/bytes.js";
import { isCached, type Node } from "../views/node.js";
import { sizesOf, type Found, type Listed } from "../views/operations.js";
import type { View } from "../views/view.js";
import { OUT_HEADER_BYTES } from "./protocol.js";
import { NODE_HIGH_LIMIT } from "./request.js";

/** Every change that the kernel does not make itself is invalidated, so what it caches need never expire. */
const CACHE_SECONDS = 365 * 24 * 3600;

export const ENTRY_BYTES = 128;
export const direntBytes = (name: Bytes): number => 24 + Math.ceil(name.length / 8) * 8;

/** Builds a reply or a notice for the kernel, field by field. */
export class Message {
  private readonly fields: DataView;
  private end = OUT_HEADER_BYTES;

  constructor(private readonly buffer: Buffer) {
    this.fields = new DataView(buffer.buffer, buffer.byteOffset, buffer.length);
  }

  get bodyBytes(): number {
    return this.end - OUT_HEADER_BYTES;
  }

  reset(): void {
    this.end = OUT_HEADER_BYTES;
  }

  /** Adds the header. A reply has its request's `unique` and a negated errno; a notice has 0 and its code. */
  finish(unique: bigint, status: number): Buffer {
    this.fields.setUint32(0, this.end, true);
    this.fields.setInt32(4, status, true);
    this.fields.setBigUint64(8, unique, true);
    return this.buffer.subarray(0, this.end);
  }

  u16(value: number): this {
    this.fields.setUint16(this.end, value, true);
    this.end += 2;
    return this;
  }

  u32(value: number): this {
    this.fields.setUint32(this.end, value, true);
    this.end += 4;
    return this;
  }

  u64(value: number): this {
    return this.u32(value % 2 ** 32).u32(Math.floor(value / 2 ** 32));
  }

  zeros(length: number): this {
    for (const end = this.end + length; this.end < end;) this.buffer[this.end++] = 0;
    return this;
  }

  text(bytes: Bytes): this {
    this.end += this.buffer.write(bytes, this.end, "latin1");
    return this;
  }

  /** Lets `fill` write up to `length` bytes in place, and keeps as many as it says it wrote. */
  data(length: number, fill: (target: Buffer) => number): this {
    this.end += fill(this.buffer.subarray(this.end, this.end + length));
    return this;
  }

  nodeId(viewId: number, node: Node): this {
    return this.u32(node % 2 ** 32).u32(viewId * NODE_HIGH_LIMIT + Math.floor(node / 2 ** 32));
  }

  /** `fuse_entry_out`, which counts as a lookup. With nothing found, it says that the name does not exist. */
  entry(view: View, parent: Node, found: Found | undefined): this {
    const entrySeconds = isCached(parent) ? CACHE_SECONDS : 0;
    if (!found)
      return this.zeros(16)
        .u64(entrySeconds)
        .zeros(ENTRY_BYTES - 24);
    view.remember(found.node);
    this.nodeId(view.id, found.node).u64(0).u64(entrySeconds).u64(attributeSeconds(found.node)).u64(0);
    return this.stat(found.inode, view);
  }

  /** `fuse_attr_out`. */
  attributes(view: View | undefined, node: Node, inode: Inode): this {
    return this.u64(attributeSeconds(node)).u64(0).stat(inode, view);
  }

  /** `fuse_dirent`. */
  dirent({ name, ino, type, offset }: Listed): this {
    this.u64(ino)
      .u64(offset)
      .u32(name.length)
      .u32(type >> 12)
      .text(name);
    return this.zeros(direntBytes(name) - 24 - name.length);
  }

  private stat(inode: Inode, view: View | undefined): this {
    const { size, blocks } = sizesOf(inode);
    this.u64(inode.ino).u64(size).u64(blocks);
    this.time(0, inode.atimeNs);
    this.time(1, inode.mtimeNs);
    this.time(2, inode.ctimeNs);
    this.end += 36;
    this.u32(inode.mode)
      .u32(inode.nlink)
      .u32(view?.mapId(inode.uid) ?? 0)
      .u32(view?.mapId(inode.gid) ?? 0);
    return this.u32(inode.rdev).u32(BLOCK_BYTES).u32(0);
  }

  /** The three times lie as three counts of seconds, then three of nanoseconds. */
  private time(index: number, ns: bigint): void {
    const { seconds, nanos } = splitTime(ns);
    this.fields.setBigInt64(this.end + 8 * index, seconds, true);
    this.fields.setUint32(this.end + 24 + 4 * index, nanos, true);
  }
}

function attributeSeconds(node: Node): number {
  return isCached(node) ? CACHE_SECONDS : 0;
}
