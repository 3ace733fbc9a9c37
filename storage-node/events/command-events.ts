import type { JsonObject } from "@bufbuild/protobuf";
import { FileType } from "../../proto/gen/troved/v1/files_pb.js";
import { ChangeKind } from "../../proto/gen/troved/v1/history_pb.js";
import type { Actor, Happening } from "../../proto/wire/events.js";
import type { Version } from "../fs/volume.js";
import type { Change, Visitor } from "../history/changes.js";
import type { Witness } from "../history/tracker.js";
import { nameOf, type Namespace } from "../namespaces/namespaces.js";
import { fileDeleted, fileWritten } from "./file-events.js";
import type { Outbox } from "./outbox.js";

/** Without a limit, renaming one huge directory to and fro would make millions of events a second. */
export const FILE_EVENTS_MAX = 100_000;
const REPORT_EVENTS = 128;

/** Keeps what is needed to report a command's changes after a crash. Returns the function that drops it. */
export type Insure = (before: Version) => () => void;

/** The events of one command: one for each path that it changed, and then `exec.completed`. */
export class CommandEvents implements Witness {
  private batch: Happening[] = [];
  private count = 0;
  private dropInsurance?: () => void;

  constructor(
    private readonly outbox: Outbox,
    private readonly namespace: Namespace,
    private readonly actor: Actor | undefined,
    private readonly insure: Insure,
  ) {}

  changing(before: Version): void {
    this.dropInsurance = this.insure(before);
  }

  readonly visit: Visitor = async (change, _path, before) => {
    // It was a dry run, or the namespace is deleted.
    if (!this.namespace.isRecorded) return false;
    const happening = eventOf(change, before);
    if (!happening) return true;
    if (++this.count > FILE_EVENTS_MAX) return false;
    this.batch.push(happening);
    if (this.batch.length < REPORT_EVENTS) return true;
    this.flush();
    await this.outbox.roomForBulk();
    return true;
  };

  /** Resolves when the events are durable. On a full disk that may take long, and nothing waits for them alone. */
  async finish(completion?: JsonObject): Promise<void> {
    if (completion) {
      const data = { ...completion, file_events_truncated: this.count > FILE_EVENTS_MAX };
      this.batch.push({ type: "exec.completed", data });
    }
    this.flush();
    this.dropInsurance?.();
    if (this.namespace.volume.store.space.availableBytes > 0) await this.outbox.sync();
  }

  private flush(): void {
    if (this.batch.length > 0) this.outbox.add(nameOf(this.namespace.key), this.actor, ...this.batch);
    this.batch = [];
  }
}

/** A directory has an event only for what it removed: itself, or the file whose place it took. */
function eventOf(change: Change, before: FileType | undefined): Happening | undefined {
  const wasDirectory = before === FileType.DIRECTORY;
  if (change.kind === ChangeKind.DELETED) return fileDeleted(change.path, wasDirectory, "exec");
  if (change.type !== FileType.DIRECTORY) return fileWritten(change, "exec");
  return before === undefined || wasDirectory ? undefined : fileDeleted(change.path, false, "exec");
}
