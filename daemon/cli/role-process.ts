import { spawn, type ChildProcess } from "node:child_process";
import { fileURLToPath } from "node:url";
import type { Logger } from "../../proto/wire/log.js";
import {
  DRAIN_MS,
  SETTINGS_VARIABLE,
  type Credentials,
  type RoleName,
  type RoleReport,
} from "../../proto/wire/role.js";

const NODE_FLAGS = ["--expose-gc", "--max-semi-space-size=4"];
/** The storage node needs threads for its commits beside those that wait on the kernel's directory locks. */
const ROLE_ENV = { UV_THREADPOOL_SIZE: "12" };
const RESTART_DELAY_MS = { min: 50, max: 5000 };
/** A role that lived this long was healthy, so its restart is not delayed by earlier ones. */
const HEALTHY_AFTER_MS = 500;
const STOP_TIMEOUT_MS = DRAIN_MS + 5000;

/** The command under which the storage node gets a mount namespace of its own, so its mount dies with it. */
export function privateMountCommand(): [string, ...string[]] {
  const asRoot = process.getuid?.() === 0 ? [] : ["--user", "--map-root-user"];
  return ["unshare", ...asRoot, "--mount", "--propagation", "slave", "--"];
}

export interface RoleLaunch {
  role: RoleName;
  settings: object;
  cwd?: string;
  /** The role's claim on the data directory, which its process shares so that it outlasts ours. */
  lockFd?: number;
}

/** Keeps one role running: after a good first start, it is started again whenever it dies. */
export class RoleProcess {
  private child?: ChildProcess;
  private exited: Promise<unknown> = Promise.resolve();
  private restart?: NodeJS.Timeout;
  private restartDelayMs = RESTART_DELAY_MS.min;
  private wasReady = false;
  private stopping = false;

  constructor(
    private readonly launch: RoleLaunch,
    private readonly log: Logger,
  ) {}

  /** Resolves when the role is ready, with the keys that it made if this was the very first start. */
  start(): Promise<Credentials | undefined> {
    const { role } = this.launch;
    const child = (this.child = this.spawn());
    if (this.wasReady) this.announce();
    this.exited = new Promise((resolve) => child.once("exit", resolve).once("error", resolve));

    return new Promise((resolve, reject) => {
      let readyAtMs = Infinity;
      child.on("message", (report: RoleReport) => {
        if (report.state === "failed") return reject(new Error(report.message));
        this.wasReady = true;
        readyAtMs = Date.now();
        resolve(report.credentials);
      });
      child.on("error", (error) => reject(new Error(`cannot start the ${role}: ${error.message}`)));
      child.on("close", (code, signal) => {
        reject(new Error(`the ${role} ended (${signal ?? `exit ${code}`}); "troved doctor" may say why`));
        if (!this.wasReady || this.stopping) return;
        this.log.error({ ended: role, code, signal }, "role ended; starting it again");
        this.startLater(Date.now() - readyAtMs >= HEALTHY_AFTER_MS);
      });
    });
  }

  announce(): void {
    this.log.info({ started: this.launch.role, role_pid: this.child?.pid }, "role started");
  }

  async stop(): Promise<void> {
    this.stopping = true;
    clearTimeout(this.restart);
    this.child?.kill("SIGTERM");
    const force = setTimeout(() => this.child?.kill("SIGKILL"), STOP_TIMEOUT_MS);
    await this.exited;
    clearTimeout(force);
  }

  private startLater(wasHealthy: boolean): void {
    const { min, max } = RESTART_DELAY_MS;
    this.restartDelayMs = wasHealthy ? min : Math.min(this.restartDelayMs * 2, max);
    this.restart = setTimeout(() => {
      this.start().catch((err: unknown) => this.log.error({ err }, "role did not start again"));
    }, this.restartDelayMs);
  }

  private spawn(): ChildProcess {
    const { role, settings, cwd, lockFd } = this.launch;
    const main = fileURLToPath(new URL(`../../${role}/main.js`, import.meta.url));
    const node = [process.execPath, ...NODE_FLAGS, main] as const;
    const [file, ...args] = role === "storage-node" ? [...privateMountCommand(), ...node] : node;
    // Detached, so that Ctrl-C reaches only us and the roles stop in order. They end if we do.
    return spawn(file, args, {
      cwd,
      env: { ...process.env, ...ROLE_ENV, [SETTINGS_VARIABLE]: JSON.stringify(settings) },
      detached: true,
      stdio: ["ignore", 2, 2, "ipc", lockFd ?? "ignore"],
    });
  }
}
