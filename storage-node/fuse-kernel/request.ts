import type { Bytes } from "../store/bytes.js";
import type { Node } from "../views/node.js";
import { IN_HEADER_BYTES, MESSAGE_MAX_BYTES } from "./protocol.js";

/** A FUSE node id is a view id in its top 22 bits and a node in the other 42. */
export const NODE_HIGH_LIMIT = 2 ** 10;

/** The request that was read last. Offsets count from the end of the header. */
export class Request {
  readonly buffer = Buffer.allocUnsafeSlow(MESSAGE_MAX_BYTES);
  private readonly fields = new DataView(this.buffer.buffer);

  /** All of it, good only until the next request is read. */
  get bytes(): Buffer {
    return this.buffer.subarray(0, this.fields.getUint32(0, true));
  }

  get opcode(): number {
    return this.fields.getUint32(4, true);
  }

  get unique(): bigint {
    return this.fields.getBigUint64(8, true);
  }

  get viewId(): number {
    return this.viewIdAt(16 - IN_HEADER_BYTES);
  }

  get node(): Node {
    return this.nodeAt(16 - IN_HEADER_BYTES);
  }

  get owner(): { uid: number; gid: number } {
    return { uid: this.fields.getUint32(24, true), gid: this.fields.getUint32(28, true) };
  }

  get pid(): number {
    return this.fields.getUint32(32, true);
  }

  u32(at: number): number {
    return this.fields.getUint32(IN_HEADER_BYTES + at, true);
  }

  /** Inexact above 2^53, which is far past every limit that such a value is checked against. */
  u64(at: number): number {
    return this.u32(at) + this.u32(at + 4) * 2 ** 32;
  }

  timeNs(secondsAt: number, nanosecondsAt: number): bigint {
    const seconds = this.fields.getBigInt64(IN_HEADER_BYTES + secondsAt, true);
    return seconds * 1_000_000_000n + BigInt(this.u32(nanosecondsAt));
  }

  viewIdAt(at: number): number {
    return Math.floor(this.u32(at + 4) / NODE_HIGH_LIMIT);
  }

  nodeAt(at: number): Node {
    return this.u32(at) + (this.u32(at + 4) % NODE_HIGH_LIMIT) * 2 ** 32;
  }

  /** The NUL-terminated name at `at`. */
  name(at: number): Bytes {
    const start = IN_HEADER_BYTES + at;
    return this.buffer.toString("latin1", start, this.buffer.indexOf(0, start));
  }

  /** The two names that follow each other from `at`. */
  names(at: number): [Bytes, Bytes] {
    const first = this.name(at);
    return [first, this.name(at + first.length + 1)];
  }

  /** Good only until the next request is read. */
  data(at: number, length: number): Buffer {
    return this.buffer.subarray(IN_HEADER_BYTES + at, IN_HEADER_BYTES + at + length);
  }
}
