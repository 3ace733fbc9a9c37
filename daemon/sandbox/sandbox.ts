import { writeFileSync } from "node:fs";
import { PipeReader } from "./pipe-reader.js";
import type { Channel } from "./protocol.js";
import { encodeRequest, goLine, type ShellRequest } from "./shell.js";

export type StreamName = "stdout" | "stderr";

/** Takes bytes that are valid only during the call. Returns false to get no more until `Sandbox.resume`. */
export type OutputSink = (stream: StreamName, data: Buffer) => boolean;

/** A sandbox's processes, as the launcher shows them. */
export interface SandboxHandle {
  stem: string;
  pidNamespace: number;
  /** The exit code, when no process is left. Rejects if the launcher is gone. */
  exited: Promise<number>;
  kill(): void;
}

/** A shell that waits for its one command. Command and output pass between it and the daemon directly. */
export class Sandbox {
  private readonly readers: PipeReader[] = [];
  private readonly finished: Promise<number>;
  private sink: OutputSink = () => true;
  private isOver = false;

  constructor(private readonly handle: SandboxHandle) {
    let finishEarly: (exitCode: number) => void;
    this.finished = new Promise((resolve, reject) => {
      finishEarly = resolve;
      handle.exited.finally(() => (this.isOver = true)).then(resolve, reject);
    });
    // A sandbox that is discarded has nobody to await it.
    this.finished.catch(() => {});
    const onStatus = (line: Buffer): boolean => {
      finishEarly(Number(line.toString()) & 0xff);
      return false;
    };
    try {
      this.readers.push(new PipeReader(this.path("status"), onStatus));
      for (const stream of ["stdout", "stderr"] as const) {
        this.readers.push(new PipeReader(this.path(stream), (data) => this.sink(stream, data)));
      }
    } catch (error) {
      this.discard();
      throw error;
    }
  }

  get pidNamespace(): number {
    return this.handle.pidNamespace;
  }

  get isAlive(): boolean {
    return !this.isOver;
  }

  /** Resolves with the exit code when none of the command's processes is left and `sink` has all the output. */
  async run(request: ShellRequest, sink: OutputSink): Promise<number> {
    this.sink = sink;
    try {
      if (request.stdin.length > 0) this.write("stdin", request.stdin);
      this.write("request", encodeRequest(request));
      this.write("go", goLine(request));
      const exitCode = await this.finished;
      for (const reader of this.readers) reader.drain();
      return exitCode;
    } finally {
      this.discard();
    }
  }

  resume(): void {
    for (const reader of this.readers) reader.resume();
  }

  /** Ends every process, upon which `run` resolves. */
  kill(): void {
    if (!this.isOver) this.handle.kill();
  }

  discard(): void {
    this.kill();
    for (const reader of this.readers) reader.close();
  }

  /** Never blocks: the files are in memory, and the FIFO is empty. */
  private write(channel: Channel, data: string | Uint8Array): void {
    writeFileSync(this.path(channel), data, { flag: "r+" });
  }

  private path(channel: Channel): string {
    return `${this.handle.stem}.${channel}`;
  }
}
