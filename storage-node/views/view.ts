import { isDirectory, OWNER_ID, type Inode } from "../fs/inode.js";
import { destroyIfOrphan } from "../fs/remove.js";
import type { Actor, Cause, Volume, Watcher } from "../fs/volume.js";
import type { Bytes } from "../store/bytes.js";
import type { KernelCache } from "./driver.js";
import { Invalidations } from "./invalidations.js";
import {
  ALIAS,
  CACHED_ROOT,
  inoOfNode,
  isCached,
  nodeOf,
  OUTER_ROOT,
  OWN_ENTRY,
  Side,
  UNCACHED_SIDES,
  type Node,
} from "./node.js";

export interface ViewOptions {
  id: number;
  volume: Volume;
  cache: KernelCache;
  /** The host's user and group that stand for the namespace's owner. */
  hostId: number;
  /** Whether `workspace` in the root leads back to the root. */
  hasAlias: boolean;
  onClose?: () => void;
}

/**
 * A volume as one kernel sees it: which nodes the kernel knows, and what it must be told when they change by any
 * way that it does not see. The operations are in operations.ts.
 */
export class View implements Watcher {
  readonly id: number;
  readonly volume: Volume;
  readonly hostId: number;
  readonly hasAlias: boolean;
  readonly invalidations: Invalidations;
  /** How many lookups of each node the kernel has yet to forget. */
  private readonly known = new Map<Node, number>([[CACHED_ROOT, Infinity]]);
  private isActingCached = true;

  constructor(private readonly options: ViewOptions) {
    this.id = options.id;
    this.volume = options.volume;
    this.hostId = options.hostId;
    this.hasAlias = options.hasAlias;
    this.invalidations = new Invalidations(options.cache, options.id);
    this.volume.watchers.add(this);
  }

  /** Runs an operation that the process `pid` asked of `node`. */
  act<T>(pid: number, node: Node, operation: () => T): T {
    this.volume.actor = { view: this, pid };
    this.isActingCached = isCached(node);
    try {
      return this.volume.store.atomically(operation);
    } finally {
      this.volume.actor = undefined;
    }
  }

  /** Turns a stored user or group id into the host's, or back: the owner's and `hostId` trade places. */
  mapId(id: number): number {
    return id === OWNER_ID ? this.hostId : id === this.hostId ? OWNER_ID : id;
  }

  remember(node: Node): void {
    this.known.set(node, (this.known.get(node) ?? 0) + 1);
  }

  forget(node: Node, lookups: number): void {
    const left = (this.known.get(node) ?? 0) - lookups;
    if (left > 0) return void this.known.set(node, left);
    this.known.delete(node);
    destroyIfOrphan(this.volume, inoOfNode(node));
  }

  holds(ino: number): boolean {
    return this.known.has(ino) || UNCACHED_SIDES.some((side) => this.known.has(nodeOf(side, ino)));
  }

  inodeChanging(inode: Inode, _cause: Cause, actor: Actor | undefined): void {
    // The kernel has one node for a file, and keeps that up to date itself when the change came through it.
    const isSeen = actor?.view === this && (this.isActingCached || !isDirectory(inode));
    if (!isSeen) this.invalidateNode(inode.ino);
    if (!isDirectory(inode)) return;
    for (const side of UNCACHED_SIDES) this.invalidateNode(nodeOf(side, inode.ino));
  }

  entryChanging(dir: number, name: Bytes, change: "add" | "remove", actor: Actor | undefined): void {
    if ((actor?.view === this && this.isActingCached) || !this.known.has(dir)) return;
    // Forgetting the alias's mount point would unmount it in every sandbox.
    if (!this.isAlias(dir, name)) this.invalidations.entry(dir, name, change === "add");
    else this.invalidateNode(OWN_ENTRY);
  }

  /** For a change that came from no view, to an inode that may be gone. */
  invalidateInode(ino: number): void {
    for (const side of Object.values(Side)) this.invalidateNode(nodeOf(side, ino));
  }

  /** Takes the place of a view of an empty volume, in which no name but the alias has been looked up. */
  succeed(spare: View): void {
    for (const [node, lookups] of spare.known) {
      this.known.set(node, lookups);
      this.invalidations.node(node);
    }
  }

  isAlias(dir: Node, name: Bytes): boolean {
    return this.hasAlias && name === ALIAS && (dir === CACHED_ROOT || dir === OUTER_ROOT);
  }

  close(): void {
    this.volume.watchers.delete(this);
    this.options.onClose?.();
  }

  private invalidateNode(node: Node): void {
    if (this.known.has(node)) this.invalidations.node(node);
  }
}

/** Resolves when a change to the volume is durable and no kernel can still show what was there before. */
export async function settle(volume: Volume): Promise<void> {
  await Promise.all([volume.sync(), ...viewsOf(volume).map((view) => view.invalidations.settled())]);
}

export function viewsOf(volume: Volume): View[] {
  return [...volume.watchers].filter((watcher) => watcher instanceof View);
}
