import { constants, openSync, readSync } from "node:fs";
import { Socket, type SocketConstructorOpts } from "node:net";
import { KiB, MiB } from "../../proto/wire/limits.js";

/** Takes bytes that are valid only during the call. Returns false to get no more until the reader resumes. */
export type Sink = (data: Buffer) => boolean;

/** The most that an unprivileged process can make a pipe hold. */
const PIPE_MAX_BYTES = MiB;

/** One buffer serves every pipe, so output that is thrown away allocates nothing. */
const buffer = Buffer.allocUnsafeSlow(64 * KiB);

/** Reads a FIFO. It keeps no bytes itself, so a full sink stops the writer. */
export class PipeReader {
  private readonly fd: number;
  private readonly socket: Socket;

  /** By default it is also open for writing, so that it never ends. Otherwise it closes with its last writer. */
  constructor(
    path: string,
    private readonly sink: Sink,
    access: number = constants.O_RDWR,
  ) {
    this.fd = openSync(path, access | constants.O_NONBLOCK);
    const onread = { buffer, callback: (bytes: number) => sink(buffer.subarray(0, bytes)) };
    this.socket = new Socket({
      fd: this.fd,
      readable: true,
      writable: false,
      onread,
    } as SocketConstructorOpts);
  }

  resume(): void {
    if (!this.socket.destroyed) this.socket.resume();
  }

  /** Gives the sink what the pipe still holds, whether or not it is full. */
  drain(): void {
    try {
      for (let total = 0; total < PIPE_MAX_BYTES && !this.socket.destroyed;) {
        const bytes = readSync(this.fd, buffer);
        if (bytes === 0) return;
        this.sink(buffer.subarray(0, bytes));
        total += bytes;
      }
    } catch (error) {
      if ((error as NodeJS.ErrnoException).code !== "EAGAIN") throw error;
    }
  }

  close(): void {
    this.socket.destroy();
  }
}
