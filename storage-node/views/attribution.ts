import { readlinkSync } from "node:fs";
import type { Inode } from "../fs/inode.js";
import type { Actor, Cause, Watcher } from "../fs/volume.js";
import type { Tracker } from "../history/tracker.js";
import type { Bytes } from "../store/bytes.js";

/** Tells each change that comes through a view to the command that made it. */
export class Attribution implements Watcher {
  private last?: { actor: Actor; pidNamespace?: number };

  constructor(
    private readonly view: object,
    private readonly commands: ReadonlySet<Tracker>,
  ) {}

  inodeChanging({ ino }: Inode, cause: Cause, actor: Actor | undefined): void {
    if (cause === "own") for (const command of this.authors(actor, ino)) command.touchInode(ino);
  }

  entryChanging(dir: number, name: Bytes, _change: string, actor: Actor | undefined): void {
    for (const command of this.authors(actor, dir)) command.touchName(dir, name);
  }

  private authors(actor: Actor | undefined, ino: number): Iterable<Tracker> {
    if (actor?.view !== this.view) return [];
    if (this.commands.size <= 1) return this.commands;
    if (this.last?.actor !== actor) this.last = { actor, pidNamespace: pidNamespaceOf(actor.pid) };
    const all = [...this.commands];
    const author = all.find(({ pidNamespace }) => pidNamespace === this.last?.pidNamespace);
    if (author) return [author];
    // The kernel writes a shared mapping back in no one's name. Rather credit too many than lose an undo.
    const writers = all.filter((command) => command.hasTouched(ino));
    return writers.length > 0 ? writers : all;
  }
}

/** The process waits for our reply, so its id cannot have passed to another. */
function pidNamespaceOf(pid: number): number | undefined {
  try {
    return pid === 0 ? undefined : Number(/\d+/.exec(readlinkSync(`/proc/${pid}/ns/pid`)));
  } catch {
    return undefined;
  }
}
