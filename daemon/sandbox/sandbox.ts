import { constants, openSync, writeFileSync } from "node:fs";
import { Socket } from "node:net";
import type { Cgroup } from "./cgroups/cgroup.js";
import { PipeReader } from "./pipe-reader.js";
import { KILLED_EXIT_CODE, type Channel, type Ending } from "./protocol.js";
import { encodeRequest, goLine, type ShellRequest } from "./shell.js";

export type StreamName = "stdout" | "stderr";

/** Takes bytes that are valid only during the call. Returns false to get no more until `Sandbox.resume`. */
export type OutputSink = (stream: StreamName, data: Buffer) => boolean;

/** A sandbox's processes, as the launcher shows them. */
export interface SandboxHandle {
  stem: string;
  pidNamespace: number;
  cgroup: Cgroup;
  /** Resolves when no process is left. Rejects if the launcher is gone. */
  exited: Promise<Ending>;
  kill(): void;
  assign(namespace: string): Promise<boolean>;
}

/** A shell that waits for its one command. Command and output pass between it and the daemon directly. */
export class Sandbox {
  private readonly readers: PipeReader[] = [];
  private readonly finished: Promise<Ending>;
  private sink: OutputSink = () => true;
  private go!: () => void;
  private isOver = false;

  constructor(private readonly handle: SandboxHandle) {
    let finishEarly: (ending: Ending) => void;
    this.finished = new Promise((resolve, reject) => {
      finishEarly = resolve;
      handle.exited.finally(() => (this.isOver = true)).then(resolve, reject);
    });
    // A sandbox that is discarded has nobody to await it.
    this.finished.catch(() => {});
    const onStatus = (line: Buffer): boolean => {
      if (isWithinLimits(handle.cgroup)) finishEarly({ exitCode: Number(line.toString()) & 0xff });
      else this.kill();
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

  /** Resolves when its processes have ended, however that came about. */
  get gone(): Promise<unknown> {
    return this.handle.exited.catch(() => {});
  }

  /** Puts a spare sandbox under a namespace's limits. False if the namespace has other cells, which share theirs. */
  assign(namespace: string): Promise<boolean> {
    return this.handle.assign(namespace);
  }

  /** Puts the command where the shell will find it. If that fails, `run` says so. */
  load(request: ShellRequest): void {
    try {
      if (request.stdin.length > 0) this.write("stdin", request.stdin);
      this.write("request", encodeRequest(request));
      this.go = () => this.write("go", goLine(request));
    } catch (error) {
      this.go = () => {
        throw error;
      };
    }
  }

  /** Resolves when none of the loaded command's processes is left and `sink` has all the output. Then `discard`. */
  async run(sink: OutputSink): Promise<Ending> {
    this.sink = sink;
    try {
      this.go();
      const { exitCode, killedBy } = await this.finished;
      for (const reader of this.readers) reader.drain();
      // The same whether or not the shell got to its end before the launcher noticed.
      return killedBy ? { exitCode: KILLED_EXIT_CODE, killedBy } : { exitCode };
    } catch (error) {
      this.discard();
      throw error;
    }
  }

  /** In place of `load`: the way to an agent or a parser, which need no word to start. */
  connect(): Socket {
    this.go = () => {};
    const fd = openSync(this.path("go"), constants.O_RDWR | constants.O_NONBLOCK);
    return new Socket({ fd, readable: false, writable: true });
  }

  get cgroup(): Cgroup {
    return this.handle.cgroup;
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

function isWithinLimits(cgroup: Cgroup): boolean {
  try {
    return cgroup.limitHit() === undefined;
  } catch {
    // The launcher has removed it already, and is sending the ending.
    return false;
  }
}
