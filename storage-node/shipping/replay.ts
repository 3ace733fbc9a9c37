import { openScratch, type Borrowed } from "../fs/versions.js";
import { NO_QUOTA, type Version } from "../fs/volume.js";
import { BLOCK_BYTES } from "../store/blocks.js";
import { Pacer } from "../store/pacer.js";
import type { Store } from "../store/store.js";
import type { Item } from "./contents.js";
import { damaged, decodeRecords, FORMAT, Kind, type SegmentRecord } from "./records.js";

interface Built extends Item {
  scratch: Borrowed;
}

/** Builds a holding's items from its segments, in trees that a crash or `close` discards. */
export class Replay {
  private readonly built = new Map<string, Built>();
  private open?: { name: string; scratch: Borrowed };

  constructor(private readonly store: Store) {}

  async apply(segment: Buffer, signal: AbortSignal): Promise<void> {
    const { db, space } = this.store;
    const pacer = new Pacer(signal);
    space.require(segment.length);
    for (const record of decodeRecords(segment)) {
      this.step(record);
      if (db.backlogged) await db.sync();
      if (pacer.due) await pacer.rest();
    }
  }

  /** Good until `close`. */
  items(): Item[] {
    if (this.open) throw damaged("the last one is missing");
    return [...this.built.values()];
  }

  close(): void {
    this.open?.scratch.close();
    this.open = undefined;
    for (const name of this.built.keys()) this.drop(name);
  }

  private step({ kind, key, value, data }: SegmentRecord): void {
    const isInside = kind === Kind.set || kind === Kind.block || kind === Kind.unset || kind === Kind.end;
    if (kind !== Kind.format && isInside !== (this.open !== undefined))
      throw damaged("its records are out of order");
    switch (kind) {
      case Kind.format:
        if (data.toString() !== FORMAT) throw damaged("a later release of troved wrote it");
        return;
      case Kind.begin:
        return this.begin(key, value);
      case Kind.set:
        return this.open!.scratch.volume.edit().set(key, value, 0);
      case Kind.block:
        if (data.length > BLOCK_BYTES) throw damaged("a block is too large");
        return this.open!.scratch.volume.edit().set(key, value, this.store.blocks.create(data));
      case Kind.unset:
        return this.open!.scratch.volume.edit().delete(key);
      case Kind.end:
        return this.end(data);
      case Kind.drop:
        return this.drop(key);
      case Kind.only:
        for (const name of this.built.keys()) if (name !== key) this.drop(name);
    }
  }

  private begin(name: string, baseName: string): void {
    const base = this.built.get(baseName)?.version;
    if (baseName && !base) throw damaged("an earlier one is missing");
    this.open = { name, scratch: openScratch(this.store, NO_QUOTA, base) };
    if (!base) this.open.scratch.volume.edit().deleteRange("", "\xff");
  }

  private end(data: Buffer): void {
    const { name, scratch } = this.open!;
    const { counts, about } = descriptionIn(data);
    this.drop(name);
    this.built.set(name, { name, about, scratch, version: { ...counts, root: scratch.volume.tree.root } });
    this.open = undefined;
  }

  private drop(name: string): void {
    this.built.get(name)?.scratch.close();
    this.built.delete(name);
  }
}

function descriptionIn(data: Buffer): { counts: Omit<Version, "root">; about: Item["about"] } {
  try {
    const { counts, about } = JSON.parse(data.toString()) as ReturnType<typeof descriptionIn>;
    if (
      about &&
      [counts.lastIno, counts.churn, counts.usage.bytes, counts.usage.inodes].every(Number.isFinite)
    )
      return { counts, about };
  } catch {
    // As for any other shape.
  }
  throw damaged("an item's description is unreadable");
}
