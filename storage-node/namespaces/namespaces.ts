import { refusal } from "../../proto/wire/errors.js";
import type { Quota, Version } from "../fs/volume.js";
import { after, endOf, type Bytes } from "../store/bytes.js";
import type { Store } from "../store/store.js";
import { JsonTable } from "../store/table.js";
import { Namespace } from "./namespace.js";

export type { Namespace };

export interface NamespaceName {
  workspaceId: string;
  name: string;
}

export interface NamespaceRecord {
  id: number;
  createdAtMs: number;
  version: Version;
}

/** In a cluster, what ships namespaces to the bucket. */
export interface Observer {
  /** Whether this host owns the namespace, and so may make it. */
  admits(key: Bytes): boolean;
  /** Called in the commit that holds a change to it, or before. */
  changed(key: Bytes): void;
  /** Resolves when what is durable here is as safe as the cluster promises. */
  synced(key: Bytes): Promise<void>;
  forked(key: Bytes, parentKey: Bytes): void;
  /** A sandbox's own files go wherever its namespace goes. */
  lodged(home: NamespaceName, sandboxId: string, isThere: boolean): void;
}

/** All namespaces. One that is idle is a record on the disk and nothing more. */
export class Namespaces {
  readonly records: JsonTable<NamespaceRecord>;
  readonly loaded = new Map<Bytes, Namespace>();
  observer?: Observer;

  constructor(
    readonly store: Store,
    readonly quota: Quota,
  ) {
    this.records = new JsonTable(store.db.tables.namespaces);
  }

  has(name: NamespaceName | undefined): boolean {
    return this.loaded.has(keyOf(name)) || this.records.raw.get(keyOf(name)) !== undefined;
  }

  /** As with `open`, `privateFork` and `blank`, the caller must `keep` or `use` the result at once. */
  find(name: NamespaceName | undefined): Namespace | undefined {
    const key = keyOf(name);
    const loaded = this.loaded.get(key);
    const record = loaded ? undefined : this.records.get(key);
    return record
      ? this.load(new Namespace(this, key, record.id, record.createdAtMs, record.version))
      : loaded;
  }

  /** Makes the namespace on first use: empty, or as a copy of `base`. */
  open(name: NamespaceName | undefined, base?: Version): Namespace {
    const found = this.find(name);
    if (found) return found;
    if (this.observer?.admits(keyOf(name)) === false)
      throw refusal("unavailable", "this host of the cluster does not own the namespace");
    return this.load(this.create(keyOf(name), base));
  }

  /** For one that another host made. */
  install(name: NamespaceName, version: Version, createdAtMs: number): Namespace {
    this.store.nodes.retain(version.root);
    const namespace = new Namespace(this, keyOf(name), this.store.ids.next(), createdAtMs, version);
    namespace.volume.edit();
    return this.load(namespace);
  }

  /** As it is this instant. */
  recordOf(name: NamespaceName): NamespaceRecord | undefined {
    this.loaded.get(keyOf(name))?.volume.stage();
    return this.records.get(keyOf(name));
  }

  /** A copy of a namespace, used or not, that has no name. */
  privateFork(name: NamespaceName | undefined): Namespace {
    const key = keyOf(name);
    return this.create(key, this.loaded.get(key)?.volume.version ?? this.records.get(key)?.version);
  }

  /** An empty one that has no name. */
  blank(): Namespace {
    return this.create("", undefined);
  }

  /** The name is free at once. */
  remove(namespace: Namespace): void {
    this.loaded.delete(namespace.key);
    this.records.delete(namespace.key);
    this.observer?.changed(namespace.key);
    namespace.volume.edit();
  }

  /** Those in `scope`, where an empty name or workspace stands for all, that sort after `last`. */
  *list(scope: NamespaceName, last?: NamespaceName): Generator<NamespaceName & NamespaceRecord> {
    for (const { volume } of this.loaded.values()) volume.stage();
    const first = scope.workspaceId && `${scope.workspaceId}\0${scope.name}`;
    const end = scope.name ? after(first) : first ? endOf(first) : undefined;
    const resume = last ? after(`${last.workspaceId}\0${last.name}`) : "";
    for (const [key, record] of this.records.scan(resume > first ? resume : first, end)) {
      yield { ...nameOf(key), ...record };
    }
  }

  private create(key: Bytes, base: Version | undefined): Namespace {
    const { store } = this;
    store.space.require(0);
    if (base) store.nodes.retain(base.root);
    const namespace = new Namespace(this, key, store.ids.next(), store.now(), base);
    namespace.volume.edit();
    return namespace;
  }

  private load(namespace: Namespace): Namespace {
    this.loaded.set(namespace.key, namespace);
    namespace.reapLater();
    return namespace;
  }
}

export function keyOf(name: NamespaceName | undefined): Bytes {
  const part = /^[\w-]{1,128}$/;
  if (name && part.test(name.workspaceId) && part.test(name.name)) return `${name.workspaceId}\0${name.name}`;
  throw refusal("invalid_namespace", "a namespace's name is 1 to 128 letters, digits, _ or -");
}

export function nameOf(key: Bytes): NamespaceName {
  const [workspaceId = "", name = ""] = key.split("\0");
  return { workspaceId, name };
}
