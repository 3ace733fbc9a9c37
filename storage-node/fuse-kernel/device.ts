import { closeSync, openSync, readSync, write, writeSync } from "node:fs";
import { Socket, type SocketConstructorOpts } from "node:net";
import { promisify } from "node:util";
import { messageOf } from "../../proto/wire/message.js";
import { codeOf } from "../store/errno.js";

/** A notice holds a thread of the pool while it waits for a lock, and commits need the rest of them. */
const NOTICES_MAX = 8;
/** How many queued requests one `drain` answers, so that a busy neighbour cannot keep it going. */
const DRAIN_MAX_REQUESTS = 4096;

/** A program that is working through files asks again within this time. */
const AWAKE_MS = 0.1;

interface PipeBinding {
  Pipe: new (type: number) => { open(fd: number): number };
  constants: { SOCKET: number };
}

/** An open /dev/fuse. Requests are read on the main thread, as the event loop finds them ready. */
export class Device {
  readonly fd: number;
  private static notices = 0;
  private static readonly waitingNotices: (() => void)[] = [];
  private socket?: Socket;
  private isOpen = true;
  private awakeUntilMs = 0;
  private isAwake = false;

  /** `onRequest` finds each request in `buffer`. */
  constructor(
    private readonly buffer: Buffer,
    private readonly onRequest: () => void,
  ) {
    try {
      this.fd = openSync("/dev/fuse", "r+");
    } catch (error) {
      throw new Error(`cannot open /dev/fuse (${messageOf(error)}); see "troved doctor"`, { cause: error });
    }
  }

  /** Call once the device is mounted. `onEnd` is called when it no longer is. */
  listen(onEnd: (error: Error | undefined) => void): void {
    // Node polls only descriptors that it takes for pipes or sockets. Its pipe handle serves any that can be
    // polled, and spares each request a trip through the thread pool.
    const { binding } = process as unknown as { binding: (name: "pipe_wrap") => PipeBinding };
    const { Pipe, constants } = binding("pipe_wrap");
    const handle = new Pipe(constants.SOCKET);
    if (handle.open(this.fd) !== 0) throw new Error("cannot poll /dev/fuse");
    const onread = { buffer: this.buffer, callback: () => (this.onRequest(), this.stayAwake()) };
    this.socket = new Socket({ handle, onread, writable: false } as SocketConstructorOpts).resume();
    this.socket.on("error", (error) => {
      this.isOpen = false;
      onEnd(codeOf(error) === "ENODEV" || codeOf(error) === "ECONNABORTED" ? undefined : error);
    });
  }

  drain(): void {
    for (let i = 0; i < DRAIN_MAX_REQUESTS && this.isUsable && this.readQueued(); i++) this.onRequest();
  }

  send(message: Buffer): void {
    try {
      if (this.isUsable) writeSync(this.fd, message);
    } catch (error) {
      if (!isMoot(error)) throw error;
    }
  }

  /** For notices. They wait for a lock, which a process may hold while it waits for a reply from this thread. */
  async sendFromPool(message: Buffer): Promise<void> {
    if (Device.notices < NOTICES_MAX) Device.notices++;
    else await new Promise<void>((resolve) => Device.waitingNotices.push(resolve));
    try {
      if (this.isUsable) await promisify(write)(this.fd, message);
    } catch (error) {
      if (!isMoot(error)) throw error;
    } finally {
      const next = Device.waitingNotices.shift();
      if (next) next();
      else Device.notices--;
    }
  }

  close(): void {
    if (this.socket) this.socket.destroy();
    else if (this.isOpen) closeSync(this.fd);
    this.isOpen = false;
  }

  private get isUsable(): boolean {
    return this.isOpen && this.socket?.destroyed === false;
  }

  /** Keeps the event loop turning for a moment, as waking a thread that sleeps costs more than most requests. */
  private stayAwake(): void {
    this.awakeUntilMs = performance.now() + AWAKE_MS;
    if (!this.isAwake) this.turn();
  }

  private readonly turn = (): void => {
    this.isAwake = performance.now() < this.awakeUntilMs;
    if (this.isAwake) setImmediate(this.turn);
  };

  private readQueued(): boolean {
    const limit = Error.stackTraceLimit;
    Error.stackTraceLimit = 0;
    try {
      return readSync(this.fd, this.buffer, 0, this.buffer.length, null) > 0;
    } catch {
      // Nothing is queued. The socket reports anything worse.
      return false;
    } finally {
      Error.stackTraceLimit = limit;
    }
  }
}

/** The request was given up, the kernel never cached what a notice names, or the mount is gone. */
function isMoot(error: unknown): boolean {
  return ["ENOENT", "ENOTDIR", "ENODEV", "ENOTCONN", "EBADF"].includes(codeOf(error) ?? "");
}
