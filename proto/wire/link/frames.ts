/**
 * The link is how one role calls the next: the services and protobuf messages of Connect, without HTTP, which would
 * cost more than most calls do. A connection starts with the preface, and then carries one call at a time, so TCP
 * gives back-pressure and closing it cancels the call. A frame is a 32-bit length, a kind, and that many bytes.
 *
 *   caller   head, then one message; or for a stream of requests any number and `end`
 *   callee   any number of messages, then `end`, `refusal` or `lastRefusal`
 */
import type { Socket } from "node:net";
import { refusal } from "../errors.js";
import { KiB } from "../limits.js";

export const PREFACE = "TRV1";

export const Kind = {
  /** JSON: the method's full name, and the headers. */
  head: 1,
  message: 2,
  end: 3,
  /** JSON: the reason and the message. */
  refusal: 4,
  /** The same, from a callee that has not read all of the request, and so closes the connection. */
  lastRefusal: 5,
} as const;
export type Kind = (typeof Kind)[keyof typeof Kind];

export interface Frame {
  kind: Kind;
  body: Uint8Array;
}

/** A frame to send, whose body is these parts. They must not change afterwards. */
export interface Outgoing {
  kind: Kind;
  parts: Uint8Array[];
}

export const END: Frame & Outgoing = { kind: Kind.end, body: new Uint8Array(), parts: [] };

const HEADER_BYTES = 5;
/** What is taken from the socket before anyone asks for it. So a stranger's large message is never held. */
const READ_AHEAD_BYTES = 128 * KiB;
/** Frames up to this size are copied together, which is cheaper than a write of several buffers. */
const JOIN_BYTES = 4 * KiB;

export const jsonFrame = (kind: Kind, value: unknown): Outgoing => ({
  kind,
  parts: [Buffer.from(JSON.stringify(value))],
});

export function jsonOf({ body }: Frame): unknown {
  return JSON.parse(Buffer.from(body.buffer, body.byteOffset, body.length).toString());
}

/** One end of a connection. It has one reader and one writer at a time. */
export class FrameSocket {
  /** Called once, however the connection ends. */
  onClose?: (cause: Error) => void;
  private cause?: Error;
  private readonly chunks: Buffer[] = [];
  private bufferedBytes = 0;
  private reader?: { wantedBytes: number; wake: () => void };
  private wakeWriter?: () => void;

  constructor(readonly socket: Socket) {
    socket.on("data", (chunk: Buffer) => {
      this.chunks.push(chunk);
      this.bufferedBytes += chunk.length;
      if (this.reader && this.bufferedBytes < this.reader.wantedBytes) return;
      if (this.reader) this.wakeReader();
      else if (this.bufferedBytes > READ_AHEAD_BYTES) socket.pause();
    });
    socket.on("drain", () => this.wakeWriter?.());
    socket.on("error", (error) => this.close(error));
    socket.on("close", () => this.close(new Error("the connection closed")));
  }

  get isOpen(): boolean {
    return this.cause === undefined;
  }

  /** What has arrived can be read even after the connection has closed. */
  async read(maxBytes: number): Promise<Frame> {
    if (this.bufferedBytes < HEADER_BYTES) await this.arrival(HEADER_BYTES);
    const header = this.take(HEADER_BYTES);
    const length = header.readUInt32BE();
    if (length > maxBytes) throw refusal("too_large", `a message is larger than ${maxBytes} bytes`);
    if (this.bufferedBytes < length) await this.arrival(length);
    return { kind: header[4] as Kind, body: this.take(length) };
  }

  /** Returns whether there is room for more. If not, await `drained`. */
  send(...frames: Outgoing[]): boolean {
    if (this.cause) throw this.cause;
    const { socket } = this;
    const parts: Uint8Array[] = [];
    let bytes = 0;
    for (const frame of frames) {
      const length = frame.parts.reduce((sum, part) => sum + part.length, 0);
      const header = Buffer.allocUnsafe(HEADER_BYTES);
      header[header.writeUInt32BE(length)] = frame.kind;
      parts.push(header, ...frame.parts);
      bytes += HEADER_BYTES + length;
    }
    if (bytes <= JOIN_BYTES) return socket.write(Buffer.concat(parts, bytes));
    socket.cork();
    for (const part of parts) socket.write(part);
    socket.uncork();
    return socket.writableLength === 0 || !socket.writableNeedDrain;
  }

  async drained(): Promise<void> {
    if (this.isOpen) await new Promise<void>((resolve) => (this.wakeWriter = resolve));
    if (this.cause) throw this.cause;
  }

  /** Sends a last frame, and drops what still comes: closing with data unread could lose the frame to a reset. */
  finish(frame: Outgoing): void {
    this.send(frame);
    this.socket.removeAllListeners("data").resume().end();
  }

  close(cause: Error): void {
    if (this.cause) return;
    this.cause = cause;
    this.socket.destroy();
    this.wakeReader();
    this.wakeWriter?.();
    this.onClose?.(cause);
  }

  private async arrival(wantedBytes: number): Promise<void> {
    this.socket.resume();
    if (this.isOpen) await new Promise<void>((wake) => (this.reader = { wantedBytes, wake }));
    if (this.bufferedBytes < wantedBytes) throw this.cause!;
  }

  private wakeReader(): void {
    this.reader?.wake();
    this.reader = undefined;
  }

  private take(length: number): Buffer {
    this.bufferedBytes -= length;
    const parts: Buffer[] = [];
    for (let left = length; left > 0;) {
      const chunk = this.chunks[0]!;
      parts.push(chunk.length > left ? chunk.subarray(0, left) : chunk);
      if (chunk.length > left) this.chunks[0] = chunk.subarray(left);
      else this.chunks.shift();
      left -= chunk.length;
    }
    return parts.length === 1 ? parts[0]! : Buffer.concat(parts, length);
  }
}
