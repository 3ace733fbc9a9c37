import { randomUUID } from "node:crypto";
import type { JsonObject } from "@bufbuild/protobuf";
import type { BeginCommandRequest } from "../../proto/gen/troved/storage/v1/mount_pb.js";
import { refusal } from "../../proto/wire/errors.js";
import type { Outcome } from "../history/tracker.js";
import { Span, type SpanParts } from "./span.js";
import type { Views } from "../views/views.js";

/** The commands that are running on the mount, and the daemons that began them. */
export class Commands {
  private readonly sessions = new Set<string>();
  private readonly running = new Map<string, { sessionId: string; span: Span }>();

  constructor(
    private readonly views: Views,
    private readonly parts: SpanParts,
  ) {}

  openSession(): string {
    const sessionId = randomUUID();
    this.sessions.add(sessionId);
    return sessionId;
  }

  requireSession(sessionId: string): void {
    if (!this.sessions.has(sessionId)) throw refusal("unavailable", "the storage node has restarted");
  }

  async closeSession(sessionId: string): Promise<void> {
    this.sessions.delete(sessionId);
    for (const [id, command] of this.running) if (command.sessionId === sessionId) await this.end(id);
  }

  /** Returns the command's id, or nothing if the view is out of date. */
  async begin({ sessionId, directory, ...author }: BeginCommandRequest): Promise<string | undefined> {
    this.requireSession(sessionId);
    const shown = this.views.atDirectory(directory);
    if (!shown) return undefined;
    const id = randomUUID();
    this.running.set(id, { sessionId, span: new Span(this.parts, shown, author) });
    await shown.view.invalidations.settled();
    return id;
  }

  /** `completion` is the data of the `exec.completed` event, if the command ran to an end that is known. */
  async end(id: string, completion?: JsonObject): Promise<Outcome> {
    const span = this.running.get(id)?.span;
    if (!span) throw refusal("unavailable", "the storage node restarted while the command ran");
    this.running.delete(id);
    const outcome = span.end(completion);
    if (!span.shown.namespace.isRecorded) this.views.close(span.shown);
    return outcome;
  }
}
