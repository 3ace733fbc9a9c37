import { randomUUID } from "node:crypto";
import type { JsonObject } from "@bufbuild/protobuf";
import type { BeginCommandRequest } from "../../proto/gen/troved/storage/v1/mount_pb.js";
import { refusal } from "../../proto/wire/errors.js";
import type { CommandEvents } from "../events/command-events.js";
import type { Unreported } from "../events/unreported.js";
import type { Checkpoints } from "../history/checkpoints.js";
import { Tracker, type Outcome } from "../history/tracker.js";
import type { KernelCache } from "./driver.js";
import { settle } from "./view.js";
import type { Shown, Views } from "./views.js";

interface Command {
  sessionId: string;
  shown: Shown;
  tracker: Tracker;
  events: CommandEvents;
  /** The view closes if the namespace is deleted, but the command still needs its tree. */
  release: () => void;
}

/** The commands that are running on the mount, and the daemons that began them. */
export class Commands {
  private readonly sessions = new Set<string>();
  private readonly running = new Map<string, Command>();

  constructor(
    private readonly views: Views,
    private readonly checkpoints: Checkpoints,
    private readonly cache: KernelCache,
    private readonly unreported: Unreported,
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
  async begin({
    sessionId,
    directory,
    command,
    pidNamespace,
    actor,
  }: BeginCommandRequest): Promise<string | undefined> {
    if (!this.sessions.has(sessionId)) throw refusal("unavailable", "the storage node has restarted");
    const shown = this.views.atDirectory(directory);
    if (!shown) return undefined;
    const id = randomUUID();
    const events = this.unreported.begin(shown.namespace, actor);
    const tracker = new Tracker(this.checkpoints, shown.namespace, command, Number(pidNamespace), events);
    this.running.set(id, { sessionId, shown, tracker, events, release: shown.namespace.keep() });
    shown.commands.add(tracker);
    await shown.view.invalidations.settled();
    return id;
  }

  /** `completion` is the data of the `exec.completed` event, if the command ran to an end that is known. */
  async end(id: string, completion?: JsonObject): Promise<Outcome> {
    const command = this.running.get(id);
    if (!command) throw refusal("unavailable", "the storage node restarted while the command ran");
    const { shown, tracker, events } = command;
    const { namespace } = shown;
    this.running.delete(id);
    // The pages of a shared mapping can still be on their way after the process that wrote them is gone.
    this.cache.drain();
    shown.commands.delete(tracker);
    if (namespace.isRecorded) shown.idle.refresh();
    else this.views.close(shown);
    try {
      const outcome = await tracker.finish();
      const isLasting = namespace.isRecorded && tracker.hasChanged;
      const checkpoint_id = outcome.checkpointId ?? null;
      await Promise.all([
        events.finish(completion && { ...completion, checkpoint_id }),
        isLasting && settle(namespace.volume),
      ]);
      return outcome;
    } finally {
      command.release();
    }
  }
}
