import { orphansOf, reap } from "../fs/remove.js";
import { Volume, type Version } from "../fs/volume.js";
import type { Bytes } from "../store/bytes.js";
import { Errno } from "../store/errno.js";
import { Pacer } from "../store/pacer.js";
import type { Namespaces } from "./namespaces.js";

/**
 * A namespace while it is in use. One that was deleted, or is a dry run's fork, has no record: its tree is scratch,
 * and goes when its last user is done.
 */
export class Namespace {
  readonly volume: Volume;
  private users = 0;
  private isFreed = false;

  /** Takes over a reference to the root of `version`. */
  constructor(
    private readonly all: Namespaces,
    readonly key: Bytes,
    /** Keys the namespace's history. A name that is deleted and used again gets a new one. */
    readonly id: number,
    readonly createdAtMs: number,
    version: Version | undefined,
  ) {
    this.volume = new Volume(all.store, version, all.quota, (latest) => {
      if (this.isRecorded) {
        all.records.put(key, { id, createdAtMs, version: latest });
        all.observer?.changed(key);
      } else if (!this.isFreed) {
        all.store.nodes.setScratch(id, latest.root);
      }
    });
    this.volume.afterSync = () => (this.isRecorded ? all.observer?.synced(key) : undefined);
  }

  get isRecorded(): boolean {
    return this.all.loaded.get(this.key) === this;
  }

  /** Keeps the namespace in memory until the returned function is called. */
  keep(): () => void {
    this.users++;
    return () => {
      if (--this.users === 0) this.unload();
    };
  }

  async use<T>(work: (namespace: Namespace) => T | Promise<T>): Promise<T> {
    const release = this.keep();
    try {
      return await work(this);
    } finally {
      release();
    }
  }

  /** Removes the orphans that are not open, in slices. */
  reap(): Promise<void> {
    return this.use(async ({ volume }) => {
      const { store } = volume;
      const pacer = new Pacer(store.closing);
      for (const steps = reap(volume); this.isRecorded && !store.atomically(() => steps.next().done);) {
        if (store.db.backlogged) await store.db.sync();
        if (pacer.due) await pacer.rest();
      }
    });
  }

  reapLater(): void {
    const { store } = this.volume;
    if (orphansOf(this.volume, 1).length === 0) return;
    const release = this.keep();
    setImmediate(() => {
      if (store.closing.aborted) return;
      this.reap()
        .catch((error: unknown) => error instanceof Errno || store.closing.aborted || store.fail(error))
        .finally(release);
    });
  }

  private unload(): void {
    const { nodes } = this.all.store;
    if (this.isRecorded) {
      this.volume.stage();
      this.all.loaded.delete(this.key);
    } else {
      this.isFreed = true;
      nodes.setScratch(this.id, undefined);
      nodes.release(this.volume.tree.root);
    }
  }
}
