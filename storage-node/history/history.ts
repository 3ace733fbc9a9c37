import { refusal } from "../../proto/wire/errors.js";
import type { Path } from "../fs/path.js";
import { isEmpty } from "../fs/entries.js";
import { ROOT_INO } from "../fs/inode.js";
import { inoOf, Kind, kindOf, restOf } from "../fs/keys.js";
import { holdVersion, openScratch, using } from "../fs/versions.js";
import { NO_QUOTA, type Version, type Volume } from "../fs/volume.js";
import type { Namespace, NamespaceName, Namespaces } from "../namespaces/namespaces.js";
import { readUint48 } from "../store/bytes.js";
import { Pacer } from "../store/pacer.js";
import { diffTrees } from "../tree/diff.js";
import { settle, viewsOf } from "../views/view.js";
import type { Views } from "../views/views.js";
import { Comparison, type Changes } from "./changes.js";
import type { Checkpoint, Checkpoints } from "./checkpoints.js";
import { Leads } from "./leads.js";

/** Called in the same turn as a change, with the id of a checkpoint of the state that it replaced, if any. */
type OnChange = (replacedId?: string) => void;

/** What can be done to a namespace as a whole. Each change is one step, and durable when it resolves. */
export class History {
  constructor(
    private readonly namespaces: Namespaces,
    readonly checkpoints: Checkpoints,
    private readonly views: Pick<Views, "of" | "close">,
  ) {}

  /** A checkpoint's version, or the live one when the id is empty. */
  versionOf(namespace: Namespace, checkpointId: string): Version {
    return checkpointId ? this.checkpoints.get(namespace, checkpointId).version : namespace.volume.version;
  }

  async checkpoint(namespace: Namespace, label: string | undefined): Promise<Checkpoint> {
    const { store, version } = namespace.volume;
    store.space.require(0);
    const checkpoint = this.checkpoints.add(namespace, version, { label });
    this.namespaces.observer?.changed(namespace.key);
    await store.db.sync();
    return checkpoint;
  }

  async deleteCheckpoint(namespace: Namespace, id: string): Promise<void> {
    this.checkpoints.delete(namespace, this.checkpoints.get(namespace, id));
    this.namespaces.observer?.changed(namespace.key);
    await namespace.volume.store.db.sync();
  }

  /** Without `from`, everything is new. */
  diff(
    from: Version | undefined,
    to: Version,
    page: { limit: number; after?: Path },
    signal?: AbortSignal,
  ): Promise<Changes> {
    const { store } = this.namespaces;
    const pacer = new Pacer(signal);
    return using(from ? holdVersion(store, from) : openScratch(store, NO_QUOTA), (before) =>
      using(holdVersion(store, to), async (after) => {
        const leads = await Leads.between(before, after, pacer);
        return new Comparison(before, after, leads, pacer).page(page.limit, page.after);
      }),
    );
  }

  /** Returns the id of a checkpoint of the state that was replaced. */
  restore(namespace: Namespace, checkpointId: string, onChange?: OnChange): Promise<string> {
    return this.replace(
      namespace,
      this.checkpoints.get(namespace, checkpointId).version,
      checkpointId,
      onChange,
    );
  }

  /** As `restore`, with a state that `build` makes in private. If that throws, nothing has changed. */
  rebuild(
    namespace: Namespace,
    cause: string,
    build: (empty: Volume) => Promise<void>,
    onChange?: OnChange,
  ): Promise<string> {
    const { volume } = namespace;
    return using(openScratch(volume.store, volume.quota), async (built) => {
      built.inos = volume.inos;
      await build(built);
      volume.churn += built.churn;
      return this.replace(namespace, built.version, cause, onChange);
    });
  }

  /** Makes `name` a copy of `version`, and returns that namespace for the caller to read. */
  fork(version: Version, name: NamespaceName, cause: string, onChange?: OnChange): Promise<Namespace> {
    const isNew = !this.namespaces.has(name);
    return this.namespaces.open(name, version).use(async (fork) => {
      const { volume } = fork;
      if (isNew) {
        onChange?.();
        return volume.sync().then(() => fork);
      }
      if (!isEmpty(volume, ROOT_INO)) throw refusal("already_exists", `namespace '${name.name}' holds files`);
      // The copy's inode numbers are another namespace's, which a kernel could confuse with those it knows.
      this.closeIdleView(volume);
      if (viewsOf(volume).length > 0) throw refusal("conflict", `namespace '${name.name}' is in use`);
      await this.replace(fork, version, cause, onChange);
      return fork;
    });
  }

  /** Commands that are running in it lose their files. */
  async delete(namespace: Namespace, onChange?: OnChange): Promise<void> {
    const { volume } = namespace;
    this.namespaces.remove(namespace);
    this.checkpoints.deleteAll(namespace);
    onChange?.();
    const shown = this.views.of(volume);
    if (shown) this.views.close(shown);
    for (const view of viewsOf(volume)) view.close();
    await volume.sync();
  }

  private async replace(
    namespace: Namespace,
    version: Version,
    replacedBy: string,
    onChange?: OnChange,
  ): Promise<string> {
    if (!namespace.isRecorded) throw refusal("conflict", "the namespace was deleted meanwhile");
    const { volume } = namespace;
    const { store, version: replaced } = volume;
    this.closeIdleView(volume);
    const { id } = this.checkpoints.add(namespace, replaced, { replacedBy });
    volume.become(version);
    onChange?.(id);
    const holds = [replaced, version].map(({ root }) => store.nodes.hold(root));
    try {
      this.checkpoints.prune(namespace);
      namespace.reapLater();
      if (viewsOf(volume).length > 0) await invalidateDifferences(volume, replaced, version);
    } finally {
      for (const release of holds) release();
    }
    await settle(volume);
    return id;
  }

  /** Dropping a view takes constant time, where bringing its cache up to date would not. */
  private closeIdleView(volume: Volume): void {
    const shown = this.views.of(volume);
    if (shown?.commands.size === 0) this.views.close(shown);
  }
}

async function invalidateDifferences(volume: Volume, replaced: Version, version: Version): Promise<void> {
  const pacer = new Pacer(volume.store.closing);
  for (const difference of diffTrees(volume.store, replaced.root, version.root)) {
    if (pacer.due) await pacer.rest();
    if (!difference) continue;
    const { key, before, after } = difference;
    const isOtherInode = !before || !after || readUint48(before.value) !== readUint48(after.value);
    for (const view of viewsOf(volume)) {
      view.invalidateInode(inoOf(key));
      if (kindOf(key) !== Kind.entry || !isOtherInode) continue;
      view.entryChanging(inoOf(key), restOf(key), before ? "remove" : "add", undefined);
    }
  }
}
