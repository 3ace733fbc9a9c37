import { randomUUID } from "node:crypto";
import { refusal } from "../../proto/wire/errors.js";
import type { KernelCache } from "./driver.js";
import { settle } from "./view.js";
import type { Shown, Views } from "./views.js";

interface Command {
  sessionId: string;
  shown: Shown;
}

/** The commands that are running on the mount, and the daemons that began them. */
export class Commands {
  private readonly sessions = new Set<string>();
  private readonly running = new Map<string, Command>();

  constructor(
    private readonly views: Views,
    private readonly cache: KernelCache,
  ) {}

  openSession(): string {
    const sessionId = randomUUID();
    this.sessions.add(sessionId);
    return sessionId;
  }

  async closeSession(sessionId: string): Promise<void> {
    this.sessions.delete(sessionId);
    for (const [id, command] of this.running) if (command.sessionId === sessionId) await this.end(id);
  }

  /** Returns the command's id, or nothing if the view is out of date. */
  async begin(sessionId: string, directory: string): Promise<string | undefined> {
    if (!this.sessions.has(sessionId)) throw refusal("unavailable", "the storage node has restarted");
    const shown = this.views.atDirectory(directory);
    if (!shown) return undefined;
    const id = randomUUID();
    this.running.set(id, { sessionId, shown });
    shown.commands++;
    await shown.view.invalidations.settled();
    return id;
  }

  async end(id: string): Promise<void> {
    const command = this.running.get(id);
    if (!command) throw refusal("unavailable", "the storage node restarted while the command ran");
    this.running.delete(id);
    // The pages of a shared mapping can still be on their way after the process that wrote them is gone.
    this.cache.drain();
    command.shown.commands--;
    command.shown.idle.refresh();
    await settle(command.shown.view.volume);
  }
}
