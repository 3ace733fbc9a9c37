import { linksOf } from "../fs/entries.js";
import { ROOT_INO } from "../fs/inode.js";
import { inoOf, Kind, kindOf, restOf } from "../fs/keys.js";
import type { Volume } from "../fs/volume.js";
import type { Bytes } from "../store/bytes.js";
import type { Pacer } from "../store/pacer.js";
import { diffTrees } from "../tree/diff.js";

/** Why a name is worth a look, from the weakest reason to the strongest. */
export const Lead = {
  /** Something under it changed. */
  below: 1,
  /** What it names changed. */
  inode: 2,
  /** It was added or removed. */
  name: 3,
} as const;
export type Lead = (typeof Lead)[keyof typeof Lead];

/** Where two versions may differ. It lets a comparison visit only what changed, or only what one command did. */
export class Leads {
  private readonly names = new Map<number, Map<Bytes, Lead>>();
  private readonly inodes = new Set<number>();
  /** How many are held. */
  size = 0;

  /** With `isEveryChange`, all that is in a new or removed directory counts, and needs no lead of its own. */
  constructor(readonly isEveryChange: boolean) {}

  /** The leads of everything that differs between two versions that hold still. */
  static async between(before: Volume, after: Volume, pacer: Pacer): Promise<Leads> {
    const leads = new Leads(true);
    let oneSided = 0;
    for (const difference of diffTrees(after.store, before.tree.root, after.tree.root)) {
      if (pacer.due) await pacer.rest();
      if (!difference) continue;
      const [ino, kind] = [inoOf(difference.key), kindOf(difference.key)];
      if (kind === Kind.inode && !(difference.before && difference.after)) oneSided = ino;
      if (ino === oneSided || kind === Kind.link || kind === Kind.listing || kind === Kind.orphan) continue;
      if (kind === Kind.entry) leads.addName(ino, restOf(difference.key), Lead.name);
      else leads.addInode(ino);
    }
    return leads;
  }

  addInode(ino: number): void {
    this.size += this.inodes.has(ino) ? 0 : 1;
    this.inodes.add(ino);
  }

  hasInode(ino: number): boolean {
    return this.inodes.has(ino);
  }

  addName(dir: number, name: Bytes, lead: Lead): void {
    let names = this.names.get(dir);
    if (!names) this.names.set(dir, (names = new Map<Bytes, Lead>()));
    const old = names.get(name) ?? 0;
    this.size += old ? 0 : 1;
    if (lead > old) names.set(name, lead);
  }

  namesIn(dir: number | undefined): ReadonlyMap<Bytes, Lead> | undefined {
    return dir === undefined ? undefined : this.names.get(dir);
  }

  /** Adds the names that lead from the root to the rest. Call once, when nothing more is added. */
  async connect(before: Volume, after: Volume, pacer: Pacer): Promise<void> {
    for (const ino of this.inodes) {
      for (const { dir, name } of linksOf(after, ino)) this.addName(dir, name, Lead.inode);
      if (pacer.due) await pacer.rest();
    }
    // Iterating a Map also visits what is added meanwhile, so this climbs all the way.
    for (const ino of this.names.keys()) {
      for (const volume of ino === ROOT_INO ? [] : [before, after]) {
        for (const { dir, name } of linksOf(volume, ino)) this.addName(dir, name, Lead.below);
      }
      if (pacer.due) await pacer.rest();
    }
  }
}
