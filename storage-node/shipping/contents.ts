import { ownFilesOf } from "../../proto/wire/own-files.js";
import type { Unreported } from "../events/unreported.js";
import type { Actor } from "../../proto/wire/events.js";
import type { Version } from "../fs/volume.js";
import type { Checkpoint } from "../history/checkpoints.js";
import type { History } from "../history/history.js";
import type { NamespaceName, Namespaces } from "../namespaces/namespaces.js";
import type { Holding } from "./holdings.js";

/**
 * One of the versions that make up a holding. Its name says what it is:
 *
 *   live            the namespace's files
 *   ckpt-…          a checkpoint, by its id
 *   command/…       what a running command began with, from which another host can report its changes
 *   sandbox/<id>    a long-lived sandbox's /tmp and home
 */
export interface Item {
  name: string;
  version: Version;
  about: { createdAtMs?: number; actor?: Actor } & Partial<Pick<Checkpoint, "rank" | "note">>;
}

export const LIVE = "live";
const COMMAND = "command/";
const SANDBOX = "sandbox/";

export const sandboxIdOf = (name: string): string | undefined =>
  name.startsWith(SANDBOX) ? name.slice(SANDBOX.length) : undefined;
export const isChanging = (name: string): boolean => name === LIVE || name.startsWith(SANDBOX);

/** Takes holdings out of the store's tables as items, and puts items there. Each call is one step. */
export class Contents {
  constructor(
    private readonly namespaces: Namespaces,
    private readonly history: History,
    private readonly unreported: Unreported,
  ) {}

  /** In the order in which they came to be, so that each differs little from the one before. */
  itemsOf(home: NamespaceName, { fence, sandboxIds }: Pick<Holding, "fence" | "sandboxIds">): Item[] {
    const items: Item[] = [];
    const live = this.namespaces.recordOf(home);
    if (live) {
      for (const { id, version, rank, note } of this.history.checkpoints.allOf(live.id))
        items.push({ name: id, version, about: { rank, note } });
      for (const { id, before, actor } of this.unreported.allOf(live.id))
        items.push({ name: `${COMMAND}${fence}-${id}`, version: before, about: { actor } });
      items.sort((a, b) => a.version.churn - b.version.churn || (a.about.rank ?? 0) - (b.about.rank ?? 0));
      items.push({ name: LIVE, version: live.version, about: { createdAtMs: live.createdAtMs } });
    }
    for (const id of sandboxIds) {
      const own = this.namespaces.recordOf(ownFilesOf(home.workspaceId, id));
      if (own)
        items.push({ name: SANDBOX + id, version: own.version, about: { createdAtMs: own.createdAtMs } });
    }
    return items;
  }

  /** The store must have none of them. */
  install(home: NamespaceName, items: Item[]): void {
    for (const { name, version, about } of items.filter((item) => isChanging(item.name))) {
      const sandboxId = sandboxIdOf(name);
      const namespace = this.namespaces.install(
        sandboxId ? ownFilesOf(home.workspaceId, sandboxId) : home,
        version,
        about.createdAtMs!,
      );
      const release = namespace.keep();
      for (const kept of sandboxId ? [] : items.filter((item) => !isChanging(item.name))) {
        const { rank, note, actor } = kept.about;
        if (kept.name.startsWith(COMMAND)) this.unreported.inherit(namespace, kept.version, actor);
        else
          this.history.checkpoints.put(namespace, {
            id: kept.name,
            version: kept.version,
            rank: rank!,
            note: note!,
          });
      }
      release();
    }
  }

  /** Commands that are running in it lose their files. Resolves when that is durable. */
  async remove(home: NamespaceName, sandboxIds: string[]): Promise<void> {
    const names = [home, ...sandboxIds.map((id) => ownFilesOf(home.workspaceId, id))];
    await Promise.all(
      names.flatMap((name) => this.namespaces.find(name)?.use((found) => this.history.delete(found)) ?? []),
    );
  }
}
