import { spawn, type ChildProcess } from "node:child_process";
import { mkdirSync, readdirSync, realpathSync } from "node:fs";
import { join } from "node:path";
import { setTimeout as delay } from "node:timers/promises";
import { Buckets } from "../../access/buckets.js";
import { LIMITS, type FileEvent, type Notice } from "./protocol.js";
import { Refusal, refusalOf } from "./refusal.js";

/** Node's own watcher cannot tell a write from a chmod, or a creation from a removal. */
const WATCH = [
  "-m",
  "-r",
  "--no-newline",
  "--format",
  "%e %w%f%0",
  "-e",
  "create,modify,attrib,delete,move,delete_self,move_self",
];
const KINDS: Record<string, FileEvent["kind"] | undefined> = {
  CREATE: "create",
  MODIFY: "write",
  ATTRIB: "chmod",
  DELETE: "remove",
  MOVED_FROM: "rename",
  MOVED_TO: "create",
};
/** Events are sent together, and writes to one file joined, for this long. */
const GATHER_MS = 10;
const BATCH_EVENTS = 25;
const RESTART_MS = 200;

/** Reports what changes under one directory. */
export class Watcher {
  private readonly rate = new Buckets(LIMITS.fileEvents.perSecond, LIMITS.fileEvents.burst);
  private directory?: string;
  private child?: ChildProcess;
  private batch: FileEvent[] = [];
  private dropped = 0;

  constructor(private readonly send: (notice: Notice) => void) {}

  async start(directory: string): Promise<void> {
    this.directory = directory;
    await this.restart().catch((error: unknown) => {
      throw new Refusal("invalid_argument", `watch_dir cannot be watched: ${refusalOf(error).message}`);
    });
  }

  /** Resolves when the watches are in place. The old ones last until then. */
  async restart(): Promise<void> {
    const { directory } = this;
    if (directory === undefined) return;
    mkdirSync(directory, { recursive: true });
    const real = realpathSync(directory);
    const child = spawn("inotifywait", [...WATCH, "--", real], {
      cwd: "/",
      stdio: ["ignore", "pipe", "pipe"],
    });
    await new Promise((resolve, reject) => {
      let said = "";
      child.stderr.on(
        "data",
        (data: Buffer) =>
          (said = (said + data.toString()).slice(-500)).includes("established") && resolve(undefined),
      );
      child.on("error", () =>
        reject(new Error("the server's image has no inotifywait, of the package inotify-tools")),
      );
      child.on("close", () => reject(new Error(said.trim().split("\n").at(-1))));
    });
    this.child?.kill();
    this.child = child;
    child.on("exit", () => void this.revive(child));
    let rest = "";
    child.stdout.setEncoding("utf8").on("data", (text: string) => {
      const records = (rest + text).split("\0");
      rest = records.pop()!;
      for (const record of records) {
        const [, flags = "", path = ""] = /^(\S+) (.*?)\/?$/s.exec(record) ?? [];
        if (path === real && flags.includes("_SELF")) child.kill();
        this.take(flags.split(","), directory + path.slice(real.length), path === real);
      }
    });
  }

  /** Resolves when what has changed by now is very likely sent. */
  async caughtUp(): Promise<void> {
    if (!this.child) return;
    await delay(2);
    this.flush();
  }

  /** After someone has killed it, or removed the directory. */
  private async revive(child: ChildProcess): Promise<void> {
    for (let waitMs = RESTART_MS; this.child === child; waitMs = Math.min(2 * waitMs, 30_000)) {
      await delay(waitMs);
      await this.restart().catch(() => {});
    }
  }

  private take([flag = "", ...rest]: string[], path: string, isTop: boolean): void {
    const isDirectory = rest.includes("ISDIR");
    const kind = isTop && flag === "DELETE_SELF" ? "remove" : KINDS[flag];
    const last = this.batch.at(-1);
    // The kernel reports the two names of a rename one after the other.
    if (flag === "MOVED_TO" && last?.kind === "rename" && last.oldPath === undefined)
      Object.assign(last, { path, oldPath: last.path });
    else if (kind && !(last?.kind === kind && last.path === path)) this.add({ kind, path });
    if (kind === "create" && isDirectory && flag === "CREATE") this.addContents(path);
  }

  /** What was made in a new directory before it was watched. Something may so be reported twice. */
  private addContents(directory: string): void {
    try {
      for (const entry of readdirSync(directory, { withFileTypes: true })) {
        const path = join(directory, entry.name);
        if (this.add({ kind: "create", path }) && entry.isDirectory()) this.addContents(path);
      }
    } catch {
      // It is gone again.
    }
  }

  private add(event: FileEvent): boolean {
    if (!this.rate.take("")) return (this.dropped++, false);
    if (this.batch.push(this.dropped > 0 ? { ...event, dropped: this.dropped } : event) === 1)
      setTimeout(() => this.flush(), GATHER_MS);
    this.dropped = 0;
    return true;
  }

  private flush(): void {
    while (this.batch.length > 0) this.send({ type: "files", events: this.batch.splice(0, BATCH_EVENTS) });
  }
}
