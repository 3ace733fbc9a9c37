import type { JsonObject } from "@bufbuild/protobuf";
import type { Actor } from "../../proto/wire/events.js";
import type { CommandEvents } from "../events/command-events.js";
import type { Unreported } from "../events/unreported.js";
import type { Checkpoints } from "../history/checkpoints.js";
import { Tracker, type Outcome } from "../history/tracker.js";
import type { KernelCache } from "../views/driver.js";
import { settle } from "../views/view.js";
import type { Shown } from "../views/views.js";

export interface SpanParts {
  checkpoints: Checkpoints;
  unreported: Unreported;
  cache: KernelCache;
}

export interface Author {
  /** Without it, the changes get no checkpoint. */
  command?: string;
  pidNamespace: bigint;
  actor?: Actor;
}

/** A stretch of time whose changes are reported together: a command, or a part of a long-lived sandbox's life. */
export class Span {
  readonly tracker: Tracker;
  private readonly events: CommandEvents;
  /** The view closes if the namespace is deleted, but the span still needs its tree. */
  private readonly release: () => void;

  constructor(
    private readonly parts: SpanParts,
    readonly shown: Shown,
    readonly author: Author,
  ) {
    const { namespace } = shown;
    this.events = parts.unreported.begin(namespace, author.actor);
    this.tracker = new Tracker(
      parts.checkpoints,
      namespace,
      author.command,
      Number(author.pidNamespace),
      this.events,
    );
    this.release = namespace.keep();
    shown.commands.add(this.tracker);
  }

  /** It is over when this returns, and durable when that resolves. `completion` is the data of `exec.completed`. */
  async end(completion?: JsonObject): Promise<Outcome> {
    const { shown, tracker, events } = this;
    const { namespace } = shown;
    // The pages of a shared mapping can still be on their way after the process that wrote them is gone.
    this.parts.cache.drain();
    shown.commands.delete(tracker);
    shown.idle.refresh();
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
      this.release();
    }
  }
}
