import { setTimeout as delay } from "node:timers/promises";
import { refusal } from "../../proto/wire/errors.js";
import { messageOf } from "../../proto/wire/message.js";
import type { Logger } from "../../proto/wire/log.js";
import type { Readiness } from "../discovery/health.js";
import { Cgroup } from "../sandbox/cgroups/cgroup.js";
import { Launcher } from "../sandbox/launcher.js";
import type { SandboxSettings } from "../sandbox/protocol.js";
import { MountSession, type Mounts } from "./mount-session.js";

/** What callers are told, and how soon the first new try comes. The cause itself goes only to the log. */
const PROBLEMS = {
  storage: { text: "the storage node is unavailable", retryMs: 25 },
  launcher: { text: "the sandbox launcher is restarting", retryMs: 100 },
  probe: { text: "sandboxes do not start on this host; the server's log says why", retryMs: 2000 },
};
const RETRY_MAX_MS = 2000;
/** The storage node starts when we do, so its absence is news only after this long. */
const QUIET_START_MS = 3000;

interface Ending {
  blame: keyof typeof PROBLEMS;
  error: unknown;
}

/** Keeps a session with the storage node and a launcher in its namespaces, through the restarts of either. */
export class SessionKeeper {
  private session?: MountSession;
  private problem = "the server is starting";
  private connection = new AbortController();
  private readonly stopping = new AbortController();
  private running?: Promise<void>;

  constructor(
    private readonly mounts: Mounts,
    private readonly readiness: Readiness,
    private readonly log: Logger,
  ) {}

  current(): MountSession {
    if (!this.session) throw refusal("unavailable", `no command can run now: ${this.problem}`);
    return this.session;
  }

  start(settings: SandboxSettings): void {
    this.running = this.run(settings);
  }

  /** Resolves when the launcher and every sandbox are gone. */
  async stop(): Promise<void> {
    this.stopping.abort();
    this.connection.abort();
    await this.running;
  }

  private async run(settings: SandboxSettings): Promise<void> {
    const { signal } = this.stopping;
    let quietUntilMs = performance.now() + QUIET_START_MS;
    let logged = "";
    let failures = 0;
    const onReady = (): void => {
      [quietUntilMs, logged, failures] = [0, "", 0];
      this.log.info("commands can run");
    };
    while (!signal.aborted) {
      const { blame, error } = await this.holdSession(settings, onReady);
      if (signal.aborted) return;
      this.problem = PROBLEMS[blame].text;
      const cause = messageOf(error);
      if (cause !== logged && (blame !== "storage" || performance.now() > quietUntilMs)) {
        this.log.error({ cause: (logged = cause) }, "no command can run");
      }
      const retryMs = Math.min(PROBLEMS[blame].retryMs * 1.1 ** failures++, RETRY_MAX_MS);
      await delay(retryMs, null, { signal }).catch(() => {});
    }
  }

  /** One session, from its opening to whatever ends it. */
  private async holdSession(settings: SandboxSettings, onReady: () => void): Promise<Ending> {
    const { signal } = (this.connection = new AbortController());
    let launcher: Launcher | undefined;
    try {
      const stream = this.mounts.openSession({}, { signal })[Symbol.asyncIterator]();
      const opened = await stream.next();
      if (opened.done) throw new Error("the storage node opened no session");
      const closed = stream
        .next()
        .then(() => Promise.reject(new Error("the storage node ended the session")));

      launcher = new Launcher(opened.value, settings);
      const probed = launcher.probe().catch((error: unknown) => ({ blame: "probe" as const, error }));
      const failure = await Promise.race([closed, probed]);
      if (failure) return failure;

      for (const what of launcher.unenforced) this.log.warn({ what }, "not available on this host");
      this.session = new MountSession(opened.value.sessionId, this.mounts, launcher);
      this.readiness.set("ready");
      onReady();
      return { blame: "launcher", error: await Promise.race([closed, launcher.ended]) };
    } catch (error) {
      return { blame: "storage", error };
    } finally {
      this.readiness.set("waiting");
      this.session?.close();
      this.session = undefined;
      this.problem = "the storage node or the launcher is restarting";
      // In this order, because hanging up tells the storage node that our commands have ended.
      if (launcher) {
        await launcher.stop();
        await new Cgroup(settings.cgroup).clear();
      }
      this.connection.abort();
    }
  }
}
