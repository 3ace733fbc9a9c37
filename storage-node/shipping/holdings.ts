import { randomBytes } from "node:crypto";
import type { Version } from "../fs/volume.js";
import type { Bytes } from "../store/bytes.js";
import type { Store } from "../store/store.js";
import { JsonTable } from "../store/table.js";

/** What replaying a chain of segments up to some point gives. The names are in contents.ts. */
export interface Shipped {
  /** Those that change, and are shipped as differences from these. */
  versions: Record<string, Version>;
  /** Those that never change. */
  kept: string[];
}

/** A namespace that this host owns. It has a reference to the root of each of its `versions`. */
export interface Holding extends Shipped {
  fence: number;
  /** Of the latest shipment that may have reached the ledger. */
  stamp: number;
  /** That shipment is not known to be the one that this record describes. */
  isInDoubt: boolean;
  chain: string;
  sequence: number;
  /** Until a fork's first shipment: whose segments its chain begins with. */
  parent?: { name: string; chain: string };
  sandboxIds: string[];
  reviewedAtMs: number;
}

/** The fields of a holding whose chain starts over. */
export function newChain(): Shipped & Pick<Holding, "chain" | "sequence" | "parent"> {
  return { versions: {}, kept: [], chain: randomBytes(8).toString("hex"), sequence: 0, parent: undefined };
}

export class Holdings {
  readonly records: JsonTable<Holding>;

  constructor(private readonly store: Store) {
    this.records = new JsonTable(store.db.tables.holdings);
  }

  has(key: Bytes): boolean {
    return this.records.raw.get(key) !== undefined;
  }

  /** Nothing removes it. */
  put(key: Bytes, holding: Holding | undefined): void {
    const { nodes } = this.store;
    for (const { root } of Object.values(holding?.versions ?? {})) nodes.retain(root);
    for (const { root } of Object.values(this.records.get(key)?.versions ?? {})) nodes.release(root);
    if (holding) this.records.put(key, holding);
    else this.records.delete(key);
  }

  update(key: Bytes, fields: Partial<Holding>): Holding {
    const holding = { ...this.records.get(key)!, ...fields };
    this.put(key, holding);
    return holding;
  }
}
