import { fork, type ChildProcess } from "node:child_process";
import { setPriority } from "node:os";
import { refusal } from "../../../proto/wire/errors.js";
import type { Operations, Reply } from "../worker/operations.js";
import { Turns } from "../../../proto/wire/turns.js";

const MAIN = new URL("../worker/main.js", import.meta.url);
const IDLE_MS = 120_000;
const BACKGROUND_NICENESS = 10;

/** A process that holds the model and the indexes. It starts with its first operation, and ends when it is idle. */
export class Worker {
  private child?: ChildProcess;
  private idle?: NodeJS.Timeout;
  private readonly turns = new Turns();

  constructor(private readonly kind: "foreground" | "background") {}

  get isRunning(): boolean {
    return this.child !== undefined;
  }

  call<Name extends keyof Operations>(
    name: Name,
    ...args: Parameters<Operations[Name]>
  ): Promise<Awaited<ReturnType<Operations[Name]>>> {
    return this.turns.take("", async () => {
      clearTimeout(this.idle);
      const child = (this.child ??= this.start());
      const { value, error } = await new Promise<Reply>((resolve) => {
        const settle = (reply: Reply): void => {
          child.off("message", settle).off("exit", fail).off("error", fail);
          resolve(reply);
        };
        const fail = (): void => settle({ error: "the document worker ended" });
        child.on("message", settle).on("exit", fail).on("error", fail).send({ name, args });
      });
      this.idle = setTimeout(() => this.end(child), IDLE_MS);
      if (error === undefined) return value as never;
      throw /disk is full/.test(error)
        ? refusal("out_of_space", "the server's disk is full")
        : new Error(error);
    });
  }

  private start(): ChildProcess {
    const child = fork(MAIN, [], {
      serialization: "advanced",
      execArgv: ["--expose-gc"],
      stdio: ["ignore", 2, 2, "ipc"],
    });
    if (child.pid && this.kind === "background") setPriority(child.pid, BACKGROUND_NICENESS);
    return child.on("exit", () => this.end(child)).on("error", () => this.end(child));
  }

  private end(child: ChildProcess): void {
    if (this.child === child) this.child = undefined;
    child.kill("SIGKILL");
  }
}
