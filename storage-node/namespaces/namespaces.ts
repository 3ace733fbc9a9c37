import { refusal } from "../../proto/wire/errors.js";
import { orphansOf, reap } from "../fs/remove.js";
import { Volume, type Quota, type Version } from "../fs/volume.js";
import type { Bytes } from "../store/bytes.js";
import { Errno } from "../store/errno.js";
import { Pacer } from "../store/pacer.js";
import type { Store } from "../store/store.js";
import { JsonTable } from "../store/table.js";

export interface NamespaceName {
  workspaceId: string;
  name: string;
}

export interface NamespaceRecord {
  /** Keys the namespace's history. A name that is deleted and used again gets a new one. */
  id: number;
  createdAtMs: number;
  version: Version;
}

/** A namespace while it is in use. */
export class Namespace {
  readonly id: number;
  readonly volume: Volume;
  private users = 0;

  constructor(
    private readonly all: Namespaces,
    readonly key: Bytes,
    { id, createdAtMs, version }: Omit<NamespaceRecord, "version"> & { version?: Version },
  ) {
    this.id = id;
    this.volume = new Volume(all.store, version, all.quota, (latest) => {
      if (all.loaded.get(key) === this) all.records.put(key, { id, createdAtMs, version: latest });
    });
  }

  /** Keeps the namespace in memory until the returned function is called. */
  keep(): () => void {
    this.users++;
    return () => {
      if (--this.users > 0 || this.all.loaded.get(this.key) !== this) return;
      this.volume.stage();
      this.all.loaded.delete(this.key);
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
      for (const steps = reap(volume); !store.atomically(() => steps.next().done);) {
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
}

/** All namespaces. One that is idle is a record on the disk and nothing more. */
export class Namespaces {
  readonly records: JsonTable<NamespaceRecord>;
  readonly loaded = new Map<Bytes, Namespace>();

  constructor(
    readonly store: Store,
    readonly quota: Quota,
  ) {
    this.records = new JsonTable(store.db.tables.namespaces);
  }

  /** Like `open`, the caller must `keep` or `use` the result at once. */
  find(name: NamespaceName | undefined): Namespace | undefined {
    const key = keyOf(name);
    const loaded = this.loaded.get(key);
    const record = loaded ? undefined : this.records.get(key);
    return record ? this.load(key, record) : loaded;
  }

  /** Makes the namespace on first use. */
  open(name: NamespaceName | undefined): Namespace {
    const found = this.find(name);
    if (found) return found;
    this.store.space.require(0);
    return this.load(keyOf(name), { id: this.store.ids.next(), createdAtMs: this.store.now() });
  }

  private load(key: Bytes, record: ConstructorParameters<typeof Namespace>[2]): Namespace {
    const namespace = new Namespace(this, key, record);
    this.loaded.set(key, namespace);
    namespace.reapLater();
    return namespace;
  }
}

function keyOf(name: NamespaceName | undefined): Bytes {
  const part = /^[\w-]{1,128}$/;
  if (name && part.test(name.workspaceId) && part.test(name.name)) return `${name.workspaceId}\0${name.name}`;
  throw refusal("invalid_namespace", "a namespace's name is 1 to 128 letters, digits, _ or -");
}
