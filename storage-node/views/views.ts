import { randomBytes, randomInt } from "node:crypto";
import { refusal } from "../../proto/wire/errors.js";
import { lookup } from "../fs/entries.js";
import { ROOT_INO } from "../fs/inode.js";
import type { Volume } from "../fs/volume.js";
import type { Tracker } from "../history/tracker.js";
import type { Namespace } from "../namespaces/namespaces.js";
import type { Bytes } from "../store/bytes.js";
import { Attribution } from "./attribution.js";
import type { Exported, KernelCache } from "./driver.js";
import { findHostIds } from "./host-ids.js";
import { ALIAS, CACHED_ROOT, OUTER_ROOT, type Node } from "./node.js";
import { View } from "./view.js";

/**
 * Where the storage node mounts, in its private mount namespace. This directory exists wherever FUSE does, every
 * user may pass through it, nothing here needs what it covers, and a crash leaves nothing behind on the host.
 */
export const MOUNT_POINT = "/sys/fs/fuse";

/** View ids share a FUSE node id with the node. Id 0 is the mount's own root. */
const VIEW_ID_LIMIT = 2 ** 22;
const VIEWS_MAX = 4096;
const IDLE_MS = 5 * 60_000;
const OUTER_SUFFIX = ".outer";

/** A view that is a directory of the shared mount. */
export interface Shown {
  readonly view: View;
  readonly namespace: Namespace;
  readonly name: string;
  readonly commands: Set<Tracker>;
  readonly idle: NodeJS.Timeout;
  readonly release: () => void;
}

/** The directories of the one mount that serves all sandboxes: one for each namespace that was used lately. */
export class Views implements Exported {
  readonly hostIds = findHostIds(VIEW_ID_LIMIT);
  private readonly byId = new Map<number, Shown>();
  private readonly byName = new Map<string, Shown>();
  private readonly byVolume = new Map<Volume, Shown>();
  private readonly spares = new WeakSet<Shown>();
  private readonly pinned = new WeakSet<Shown>();
  private lastId = randomInt(VIEW_ID_LIMIT);

  constructor(private readonly cache: KernelCache) {}

  view(id: number): View | undefined {
    return this.byId.get(id)?.view;
  }

  root(name: Bytes): { view: View; node: Node } | undefined {
    const isOuter = name.endsWith(OUTER_SUFFIX);
    const shown = this.byName.get(isOuter ? name.slice(0, -OUTER_SUFFIX.length) : name);
    return shown && { view: shown.view, node: isOuter ? OUTER_ROOT : CACHED_ROOT };
  }

  /** The view that a sandbox is bound to, unless a command may no longer start in it. */
  atDirectory(directory: string): Shown | undefined {
    const root = this.root(nameAt(directory));
    const shown =
      root && (root.node === OUTER_ROOT || !hasOwnEntry(root.view.volume)) && this.byId.get(root.view.id);
    return shown && !this.spares.has(shown) ? shown : undefined;
  }

  of(volume: Volume): Shown | undefined {
    return this.byVolume.get(volume);
  }

  open(namespace: Namespace, spareDirectory = ""): Shown {
    const offered = this.byName.get(nameAt(spareDirectory));
    const spare = offered && this.spares.has(offered) ? offered : undefined;
    spare?.idle.refresh();
    const shown =
      this.byVolume.get(namespace.volume) ??
      (spare && this.claim(namespace, spare)) ??
      this.show(namespace, this.freeId(), randomBytes(12).toString("hex"));
    shown.idle.refresh();
    return shown;
  }

  /** A view that belongs to another's user, and stays until it is closed. Its changes have no history or events. */
  pin(namespace: Namespace, hostId: number): Shown {
    const stale = this.byVolume.get(namespace.volume);
    if (stale) this.close(stale);
    const shown = this.show(namespace, this.freeId(), randomBytes(12).toString("hex"), hostId);
    this.pinned.add(shown);
    return shown;
  }

  /** `empty` has no name. No command can begin in the view until a namespace has claimed it. */
  openSpare(empty: Namespace): Shown {
    const shown = this.open(empty);
    this.spares.add(shown);
    return shown;
  }

  directoryOf({ name, view }: Shown, wantsOwnEntry: boolean): { directory: string; bindAlias: boolean } {
    const isOuter = wantsOwnEntry || hasOwnEntry(view.volume);
    return { directory: `${MOUNT_POINT}/${name}${isOuter ? OUTER_SUFFIX : ""}`, bindAlias: !isOuter };
  }

  /** Takes a view out of the mount at once. The kernel drops what it cached in its own time. */
  close(shown: Shown): void {
    if (!this.withdraw(shown)) return;
    for (const entry of [shown.name, shown.name + OUTER_SUFFIX])
      void this.cache.forgetEntry(0, ROOT_INO, entry, false);
  }

  private withdraw(shown: Shown): boolean {
    const { view, name, namespace } = shown;
    if (this.byName.get(name) !== shown) return false;
    this.byName.delete(name);
    this.byId.delete(view.id);
    this.byVolume.delete(view.volume);
    clearTimeout(shown.idle);
    view.close();
    namespace.reapLater();
    shown.release();
    return true;
  }

  private claim(namespace: Namespace, spare: Shown): Shown | undefined {
    if (hasOwnEntry(namespace.volume)) return undefined;
    this.withdraw(spare);
    const shown = this.show(namespace, spare.view.id, spare.name);
    shown.view.succeed(spare.view);
    return shown;
  }

  private freeId(): number {
    if (this.byId.size >= VIEWS_MAX) this.makeRoom();
    do this.lastId = (this.lastId % (VIEW_ID_LIMIT - 1)) + 1;
    while (this.byId.has(this.lastId));
    return this.lastId;
  }

  private show(namespace: Namespace, id: number, name: string, hostId = this.hostIds.of(id)): Shown {
    const { cache } = this;
    const { volume } = namespace;
    const commands = new Set<Tracker>();
    const onClose = (): void => void volume.watchers.delete(attribution);
    const view = new View({ id, volume, cache, hostId, hasAlias: true, onClose });
    const attribution = new Attribution(view, commands);
    volume.watchers.add(attribution);
    const shown: Shown = {
      view,
      namespace,
      name,
      commands,
      idle: setTimeout(() => this.isUnused(shown) && this.close(shown), IDLE_MS).unref(),
      release: namespace.keep(),
    };
    this.byId.set(id, shown);
    this.byName.set(shown.name, shown);
    this.byVolume.set(namespace.volume, shown);
    return shown;
  }

  private isUnused(shown: Shown): boolean {
    return shown.commands.size === 0 && !this.pinned.has(shown);
  }

  private makeRoom(): void {
    for (const shown of this.byId.values()) if (this.isUnused(shown)) return this.close(shown);
    throw refusal("too_many_requests", `commands are running in ${VIEWS_MAX} namespaces, which is the most`);
  }
}

function nameAt(directory: string): string {
  return directory.slice(MOUNT_POINT.length + 1);
}

function hasOwnEntry(volume: Volume): boolean {
  return lookup(volume, ROOT_INO, ALIAS) !== undefined;
}
