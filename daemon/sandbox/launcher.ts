import { spawn, type ChildProcess } from "node:child_process";
import { fileURLToPath } from "node:url";
import { isRefusal, refusal } from "../../proto/wire/errors.js";
import { Cgroup } from "./cgroups/cgroup.js";
import { thawAll } from "./cgroups/freezer.js";
import type {
  Ending,
  LauncherEvent,
  LauncherRequest,
  LauncherSettings,
  SandboxSettings,
  SandboxSpec,
  SandboxStarted,
} from "./protocol.js";
import { Sandbox } from "./sandbox.js";

const MAIN = fileURLToPath(new URL("launcher/main.js", import.meta.url));
/** Small, because every page of the launcher is paid for at each fork. */
const NODE_FLAGS = ["--max-semi-space-size=1", "--v8-pool-size=1"];
const STOP_TIMEOUT_MS = 2000;
const STDERR_MAX_CHARS = 4096;

/** Process 1, which reaps the orphans that Node would not. */
const REAPER = ["sh", "-c", '"$@"; exit', "troved-launcher"];

/** The process whose namespaces hold the mount, as in OpenSessionResponse. */
export interface MountHolder {
  /** Without it there is no mount, and only a probe can run. */
  pid?: number;
  ownUserNamespace: boolean;
  spareUid: number;
}

interface Waiter<T> {
  resolve(value: T): void;
  reject(error: Error): void;
}

/** The daemon's side of the launcher process. */
export class Launcher {
  /** Why the launcher ended. All its sandboxes have ended with it. */
  readonly ended: Promise<Error>;
  /** What this host cannot give to sandboxes, and why. Known once a probe has passed. */
  unenforced: string[] = [];
  private readonly child: ChildProcess;
  private readonly starting = new Map<number, Waiter<Sandbox>>();
  private readonly running = new Map<number, Waiter<Ending>>();
  private readonly assigning = new Map<number, Waiter<boolean>>();
  private nextId = 0;
  private isEnded = false;

  constructor(
    private readonly holder: MountHolder,
    settings: SandboxSettings,
  ) {
    const all: LauncherSettings = { ...settings, spareUid: holder.spareUid };
    const [file = "", ...args] = [
      entryTo(holder),
      ["unshare", "--mount", "--propagation", "slave", "--pid", "--kill-child", "--mount-proc", "--"],
      [...REAPER, process.execPath, ...NODE_FLAGS, MAIN, JSON.stringify(all)],
    ].flat();
    const env = { PATH: `${process.env.PATH}:/usr/sbin:/sbin` };
    this.child = spawn(file, args, { env, stdio: ["ignore", "ignore", "pipe", "ipc"] });
    this.child.on("message", (event: LauncherEvent) => this.receive(event));
    // The launcher may have been killed. Its end is then seen only once its sandboxes can die too.
    this.child.on("disconnect", () => thawAll(settings.cgroup));
    this.ended = causeOfEnd(this.child).then((cause) => {
      this.isEnded = true;
      const error = launcherGone(cause);
      for (const waiters of [this.starting, this.running, this.assigning])
        for (const waiter of waiters.values()) waiter.reject(error);
      return cause;
    });
  }

  start(spec: SandboxSpec): Promise<Sandbox> {
    return new Promise((resolve, reject) => {
      if (this.isEnded) return void this.ended.then(launcherGone).then(reject);
      if (!this.holder.ownUserNamespace && (spec.uid === 0 || spec.gid === 0)) {
        return reject(new Error("a sandbox may not run as the host's root"));
      }
      const id = this.nextId++;
      this.starting.set(id, { resolve, reject });
      this.send({ type: "start", id, spec });
    });
  }

  /** Runs a command in a sandbox with no workspace, and throws the cause if that fails. */
  async probe(): Promise<void> {
    const id = this.holder.spareUid;
    const tenancy = { namespace: "probe", network: "public", readOnly: false } as const;
    const spec = { uid: id, gid: id, bindAlias: false, ...tenancy };
    const sandbox = await this.start(spec).catch((error: unknown) => {
      throw isRefusal(error) ? error.cause : error;
    });
    let output = "";
    sandbox.load({ script: ": >/dev/stdout", stdin: new Uint8Array(), env: {}, cwd: "" });
    const { exitCode } = await sandbox.run(
      (_, data) => (output += data.toString()).length < STDERR_MAX_CHARS,
    );
    sandbox.discard();
    if (exitCode !== 0) throw new Error(`the probe sandbox exited with ${exitCode}: ${output.trim()}`);
  }

  async stop(): Promise<void> {
    if (this.child.connected) this.child.disconnect();
    const force = setTimeout(() => this.child.kill("SIGKILL"), STOP_TIMEOUT_MS);
    await this.ended;
    clearTimeout(force);
  }

  private send(request: LauncherRequest): void {
    // A message is lost only when the launcher is gone, which `ended` reports.
    this.child.send(request, () => {});
  }

  private receive(event: LauncherEvent): void {
    if (event.type === "prepared") return void (this.unenforced = event.unenforced);
    if (event.type === "exited") {
      this.running.get(event.id)?.resolve(event.ending);
      this.running.delete(event.id);
      return;
    }
    if (event.type === "assigned") {
      this.assigning.get(event.id)?.resolve(event.isGranted);
      this.assigning.delete(event.id);
      return;
    }
    const waiter = this.starting.get(event.id);
    this.starting.delete(event.id);
    if (event.type === "failed") return waiter?.reject(new Error(event.message));
    try {
      waiter?.resolve(this.attach(event.id, event));
    } catch (error) {
      waiter?.reject(error as Error);
    }
  }

  private attach(id: number, { stem, pidNamespace, cgroup }: SandboxStarted): Sandbox {
    return new Sandbox({
      stem: `/proc/${this.child.pid}/root${stem}`,
      pidNamespace,
      cgroup: new Cgroup(cgroup),
      exited: new Promise((resolve, reject) => this.running.set(id, { resolve, reject })),
      kill: () => this.send({ type: "kill", id }),
      assign: (namespace) =>
        new Promise((resolve, reject) => {
          if (this.isEnded) return resolve(false);
          this.assigning.set(id, { resolve, reject });
          this.send({ type: "assign", id, namespace });
        }),
    });
  }
}

function entryTo({ pid, ownUserNamespace }: MountHolder): string[] {
  if (pid === undefined) return ownUserNamespace ? ["unshare", "--user", "--map-root-user", "--"] : [];
  const user = ownUserNamespace ? ["--user", "--preserve-credentials"] : [];
  return ["nsenter", "--target", `${pid}`, ...user, "--mount", "--"];
}

function launcherGone(cause: Error): Error {
  return refusal(
    "unavailable",
    "the command was lost: the storage node or the sandbox launcher stopped",
    cause,
  );
}

function causeOfEnd(child: ChildProcess): Promise<Error> {
  let stderr = "";
  child.stderr?.on("data", (data: Buffer) => (stderr = (stderr + data.toString()).slice(-STDERR_MAX_CHARS)));
  return new Promise((resolve) => {
    child.on("error", (error) => resolve(new Error(`cannot start the launcher: ${error.message}`)));
    // Not `close`, which Node never emits for a child whose channel the parent closed.
    child.on("exit", (code, signal) => {
      // One more turn of the event loop delivers its last words.
      setImmediate(() =>
        resolve(new Error(`the launcher ended (${signal ?? `exit ${code}`}) ${stderr}`.trim())),
      );
    });
  });
}
