import { fork, type ChildProcess } from "node:child_process";
import { once } from "node:events";
import { existsSync } from "node:fs";
import { refusal } from "../../proto/wire/errors.js";
import type { Logger } from "../../proto/wire/log.js";
import { SETTINGS_VARIABLE, type RoleReport } from "../../proto/wire/role.js";
import { DIRECTORY, type ServerSettings } from "./protocol.js";

const MAIN = new URL("server/main.js", import.meta.url);
/** Also how long the daemon's own start is left in peace. */
const RESTART_MS = 1000;

/** Keeps the document server running, from the first call that needs it. */
export class ServerProcess {
  private child?: ChildProcess;
  private ready?: Promise<void>;
  private timer?: NodeJS.Timeout;
  private exited: Promise<unknown> = Promise.resolve();
  private isStopped = false;

  constructor(
    private readonly settings: ServerSettings,
    private readonly log: Logger,
  ) {}

  /** Starts it soon if it has ever been used, since it may have jobs to do. */
  resume(): void {
    if (this.isStopped || !existsSync(DIRECTORY)) return;
    clearTimeout(this.timer);
    this.timer = setTimeout(() => void this.started().catch(() => {}), RESTART_MS).unref();
  }

  started(): Promise<void> {
    if (this.isStopped) return Promise.reject(refusal("unavailable", "the server is stopping"));
    return (this.ready ??= this.start());
  }

  /** All that it has acknowledged is on the disk, and its jobs start again. */
  stop(): Promise<void> {
    this.isStopped = true;
    return this.end();
  }

  /** The next call starts another. */
  async end(): Promise<void> {
    const { child } = this;
    clearTimeout(this.timer);
    this.child = this.ready = undefined;
    if (child?.kill("SIGKILL")) this.exited = once(child, "exit");
    await this.exited;
  }

  private start(): Promise<void> {
    const env = { ...process.env, [SETTINGS_VARIABLE]: JSON.stringify(this.settings) };
    const child = fork(MAIN, [], { env, stdio: ["ignore", 2, 2, "ipc"] });
    this.child = child;
    this.log.info({ started: "documents", role_pid: child.pid }, "role started");
    return new Promise((resolve, reject) => {
      let cause: string | undefined;
      const onEnd = (): void => {
        reject(refusal("unavailable", "the document server did not start; the server's log says why"));
        if (this.child !== child) return;
        this.child = this.ready = undefined;
        this.log.error({ ended: "documents", cause }, "role ended; starting it again");
        // One that refused to start would do so again.
        if (cause === undefined) this.resume();
      };
      child.on("message", (report: RoleReport) =>
        report.state === "ready" ? resolve() : (cause = report.message),
      );
      child.on("exit", onEnd).on("error", onEnd);
    });
  }
}
