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
    return this.find(name) ?? this.load(this.create(keyOf(name), base));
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

function keyOf(name: NamespaceName | undefined): Bytes {
  const part = /^[\w-]{1,128}$/;
  if (name && part.test(name.workspaceId) && part.test(name.name)) return `${name.workspaceId}\0${name.name}`;
  throw refusal("invalid_namespace", "a namespace's name is 1 to 128 letters, digits, _ or -");
}

export function nameOf(key: Bytes): NamespaceName {
  const [workspaceId = "", name = ""] = key.split("\0");
  return { workspaceId, name };
}
