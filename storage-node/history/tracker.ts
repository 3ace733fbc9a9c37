import { holdVersion, using, type Borrowed } from "../fs/versions.js";
import type { Version } from "../fs/volume.js";
import type { Namespace } from "../namespaces/namespaces.js";
import type { Bytes } from "../store/bytes.js";
import { Pacer } from "../store/pacer.js";
import { CHANGES_MAX, Comparison, type Change, type Changes, type Visitor } from "./changes.js";
import type { Checkpoint, Checkpoints } from "./checkpoints.js";
import { Lead, Leads } from "./leads.js";

/** Past this many, a command is credited with all that changed while it ran, which takes no memory until it ends. */
const LEADS_MAX = 200_000;

export interface Outcome extends Changes {
  checkpointId?: string;
}

/** Someone else who needs to know what a command changed. */
export interface Witness {
  /** Called in the same turn as the command's first change. */
  changing(before: Version): void;
  /** Called for each net change, once the command has ended. */
  visit: Visitor;
}

/**
 * Follows one command. The state before it is held in memory, and becomes a checkpoint in the same commit as its
 * first change: a command that only reads writes nothing, and one cut off by a crash can still be undone.
 */
export class Tracker {
  hasChanged = false;
  private readonly before: Borrowed;
  private leads: Leads | undefined = new Leads(false);
  private checkpoint?: Checkpoint;

  constructor(
    private readonly checkpoints: Checkpoints,
    private readonly namespace: Namespace,
    private readonly command: string | undefined,
    readonly pidNamespace: number,
    private readonly witness?: Witness,
  ) {
    this.before = holdVersion(namespace.volume.store, namespace.volume.version);
  }

  hasTouched(ino: number): boolean {
    return this.leads?.hasInode(ino) ?? true;
  }

  touchInode(ino: number): void {
    this.touch()?.addInode(ino);
  }

  touchName(dir: number, name: Bytes): void {
    this.touch()?.addName(dir, name, Lead.name);
  }

  /** Call once, when the command can change nothing more. */
  finish(): Promise<Outcome> {
    const { checkpoints, namespace, checkpoint } = this;
    const { store, version } = namespace.volume;
    return using(this.before, async (before) => {
      if (!this.hasChanged) return { changes: [], truncated: false };
      const pacer = new Pacer(store.closing);
      const outcome = await using(holdVersion(store, version), async (after) => {
        const leads = this.leads ?? (await Leads.between(before, after, pacer));
        return this.collect(new Comparison(before, after, leads, pacer));
      });
      if (!checkpoint || !namespace.isRecorded) return outcome;
      const isKept = outcome.changes.length > 0 || outcome.truncated;
      if (isKept) checkpoints.prune(namespace);
      else checkpoints.delete(namespace, checkpoint);
      return { ...outcome, checkpointId: isKept ? checkpoint.id : undefined };
    });
  }

  private async collect(comparison: Comparison): Promise<Changes> {
    const changes: Change[] = [];
    let count = 0;
    const isComplete = await comparison.walk(async (change, path, before) => {
      if (++count <= CHANGES_MAX) changes.push(change);
      const wantsMore = await this.witness?.visit(change, path, before);
      return wantsMore || count <= CHANGES_MAX;
    });
    return { changes, truncated: !isComplete || count > CHANGES_MAX };
  }

  private touch(): Leads | undefined {
    if (!this.hasChanged && this.namespace.isRecorded) {
      const { checkpoints, namespace, command, before } = this;
      if (command !== undefined)
        this.checkpoint = checkpoints.add(namespace, before.volume.version, { command });
      this.witness?.changing(this.before.volume.version);
    }
    this.hasChanged = true;
    if (this.leads && this.leads.size >= LEADS_MAX) this.leads = undefined;
    return this.leads;
  }
}
