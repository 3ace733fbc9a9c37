import { EventEmitter, once } from "node:events";
import { readFileSync } from "node:fs";
import type { Socket } from "node:net";
import { constants } from "node:os";
import { createInterface } from "node:readline";
import { MiB } from "../../../proto/wire/limits.js";
import { runTool, startChild, type Child } from "./child.js";
import { KeptOutput } from "./output.js";
import type { Launch, Notice, Output, Size } from "./protocol.js";
import { Refusal } from "./refusal.js";

const WAIT_MS = 15_000;
const UNREAD_INPUT_MAX_BYTES = 2 * MiB;
const SIGNALLED = 128;

type Signal = keyof typeof constants.signals;

/** One process, with its input, its output and its time limits. */
export class Context {
  isOver = false;
  private readonly output = new KeptOutput();
  /** "change" for output and for the end; "idle" when a REPL is done with a piece of code, or has ended. */
  private readonly events = new EventEmitter().setMaxListeners(0);
  private child!: Child;
  private idleTimer?: NodeJS.Timeout;

  constructor(private readonly launch: Launch) {}

  /** Returns its process id. `onExit` is called after that. */
  async start(onExit: (notice: Notice) => void): Promise<number> {
    const { idleMs, ttlMs, alias } = this.launch;
    this.child = await startChild(this.launch, (stream, data) => {
      this.output.add(stream, data);
      this.idleTimer?.refresh();
      this.events.emit("change");
    });
    const timer = (ms: number): NodeJS.Timeout | undefined =>
      ms > 0 ? setTimeout(() => this.kill(), ms) : undefined;
    const ttlTimer = timer(ttlMs);
    this.idleTimer = timer(idleMs);
    this.child.process.once("exit", (code, signal) => {
      this.child.drain();
      this.child.input?.destroy();
      this.isOver = true;
      for (const one of [ttlTimer, this.idleTimer]) clearTimeout(one);
      this.idleTimer = undefined;
      setImmediate(() => onExit(this.exitNotice(code, signal)));
      for (const name of ["change", "idle"]) this.events.emit(name);
    });
    if (alias) {
      createInterface(this.control)
        .on("error", () => {})
        .on("line", (line) => this.events.emit("idle", Number(line)));
      await once(this.events, "idle");
    }
    return this.child.process.pid!;
  }

  /** The daemon sends one piece at a time. */
  async run(code: string): Promise<Output & { exitCode?: number }> {
    this.requireRunning();
    const { cursor } = this.output;
    this.control.write(`${code}\0`);
    const [exitCode] = (await once(this.events, "idle")) as [number?];
    this.child.drain();
    return { ...this.output.since(cursor), exitCode };
  }

  write(data: string): void {
    this.requireRunning();
    const { input } = this.child;
    if (!input)
      throw new Refusal("conflict", "the command was started to be waited for, and so has no input");
    if (input.writableLength > UNREAD_INPUT_MAX_BYTES)
      throw new Refusal("too_many_requests", "the process has not read its earlier input");
    input.write(data);
  }

  async read(cursor: number, waits = false): Promise<Output> {
    if (waits && cursor >= this.output.cursor && !this.isOver)
      await once(this.events, "change", { signal: AbortSignal.timeout(WAIT_MS) }).catch(() => {});
    return this.output.since(cursor);
  }

  signal(signal: string): void {
    this.requireRunning();
    signalGroup(this.onTerminal() ?? this.child.process.pid!, signal);
  }

  /** Also ends what the process left behind in its group. */
  kill(): void {
    for (const pid of [this.onTerminal(), this.child.process.pid]) if (pid) signalGroup(pid, "SIGKILL");
  }

  async resize({ rows, columns }: Size): Promise<void> {
    this.requireRunning();
    const pid = this.onTerminal();
    if (!pid) throw new Refusal("conflict", "the process has no terminal");
    await runTool("stty", ["-F", `/proc/${pid}/fd/0`, "rows", `${rows}`, "cols", `${columns}`]);
  }

  private get control(): Socket {
    return this.child.process.stdio[3] as Socket;
  }

  /** The process that `script` runs. */
  private onTerminal(): number | undefined {
    const { pid } = this.child.process;
    if (!this.launch.terminal || this.isOver) return undefined;
    return parseInt(readFileSync(`/proc/${pid}/task/${pid}/children`, "latin1")) || undefined;
  }

  private requireRunning(): void {
    if (this.isOver) throw new Refusal("process_finished", "the process has ended");
    this.idleTimer?.refresh();
  }

  private exitNotice(code: number | null, signal: Signal | null): Notice {
    const { contextId, terminal } = this.launch;
    const exitCode = code ?? SIGNALLED + constants.signals[signal!];
    // `script` tells of a signal as a shell does.
    const implied =
      terminal && Object.entries(constants.signals).find(([, number]) => SIGNALLED + number === exitCode);
    const { stdout, stderr } = this.output.heads;
    const previews = { stdout: stdout.toString("base64"), stderr: stderr.toString("base64") };
    return { type: "exited", contextId, exitCode, signal: signal ?? implied?.[0], ...previews };
  }
}

function signalGroup(leader: number, signal: string): void {
  try {
    process.kill(-leader, signal);
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code !== "ESRCH") throw error;
  }
}
