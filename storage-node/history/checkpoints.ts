import { randomBytes } from "node:crypto";
import { refusal } from "../../proto/wire/errors.js";
import { INODE_COST_BYTES, type Version } from "../fs/volume.js";
import type { Namespace } from "../namespaces/namespaces.js";
import { endOf, readUint48, uint48, UINT48_BYTES, UINT48_MAX, type Bytes } from "../store/bytes.js";
import { Pacer } from "../store/pacer.js";
import type { Store } from "../store/store.js";
import { JsonTable } from "../store/table.js";

const AUTOMATIC_MAX = 100;
const AUTOMATIC_MAX_AGE_MS = 24 * 3600_000;
/** Automatic checkpoints may keep this many quotas of old data, so that commands alone cannot fill the disk. */
const AUTOMATIC_MAX_QUOTAS = 4;
const KEPT_MAX = 10_000;
const SWEEP_INTERVAL_MS = 10 * 60_000;

/** The first byte of a key. The two kinds lie apart, so that pruning one never reads the other. */
const Kind = { automatic: "a", kept: "k" } as const;
type Kind = (typeof Kind)[keyof typeof Kind];

/** Why a checkpoint was made: on request, or automatically before a command or a replacement. */
export type Note = { label?: string } | { command: string } | { replacedBy: string };

export interface Checkpoint {
  /** `ckpt-`, then `rank` in 12 hex digits and 8 random ones. */
  id: string;
  /** Its time in milliseconds, raised where needed to order it after the namespace's others. */
  rank: number;
  version: Version;
  note: Note;
}

export const isAutomatic = (note: Note): boolean => "command" in note || "replacedBy" in note;

const prefixOf = (kind: Kind, namespaceId: number): Bytes => kind + uint48(namespaceId);
/** Inverted, so that the newest comes first. */
const keyOf = (kind: Kind, namespaceId: number, rank: number): Bytes =>
  prefixOf(kind, namespaceId) + uint48(UINT48_MAX - rank);

/** The checkpoints of all namespaces. Each owns a reference to the root of its version. */
export class Checkpoints {
  readonly records: JsonTable<Checkpoint>;
  /** The automatic ones of each namespace in use, newest first, so that a command need not read them all. */
  private readonly automatic = new WeakMap<Namespace, Checkpoint[]>();

  constructor(private readonly store: Store) {
    this.records = new JsonTable(store.db.tables.checkpoints);
  }

  add(namespace: Namespace, version: Version, note: Note): Checkpoint {
    const automatic = this.automaticOf(namespace);
    const kept = prefixOf(Kind.kept, namespace.id);
    if (!isAutomatic(note) && this.records.raw.keys(kept, endOf(kept), KEPT_MAX).length === KEPT_MAX) {
      throw refusal("conflict", `a namespace may have ${KEPT_MAX} checkpoints; delete one first`);
    }
    const [newestKept] = this.records.raw.keys(kept, endOf(kept), 1);
    const newest = Math.max(automatic[0]?.rank ?? 0, newestKept ? rankIn(newestKept) : 0);
    const rank = Math.max(this.store.now(), newest + 1);
    const id = `ckpt-${rank.toString(16).padStart(12, "0")}${randomBytes(4).toString("hex")}`;
    const checkpoint = { id, rank, version, note };
    this.put(namespace, checkpoint);
    if (isAutomatic(note)) automatic.unshift(checkpoint);
    return checkpoint;
  }

  /** By itself, only for a namespace that was just installed. */
  put(namespace: Namespace, checkpoint: Checkpoint): void {
    const { version, note, rank } = checkpoint;
    this.store.nodes.retain(version.root);
    this.records.put(keyOf(isAutomatic(note) ? Kind.automatic : Kind.kept, namespace.id, rank), checkpoint);
  }

  *allOf(namespaceId: number): Generator<Checkpoint> {
    for (const prefix of Object.values(Kind).map((kind) => prefixOf(kind, namespaceId)))
      for (const [, checkpoint] of this.records.scan(prefix, endOf(prefix))) yield checkpoint;
  }

  get(namespace: Namespace, id: string): Checkpoint {
    const rank = rankOf(id) ?? 0;
    for (const kind of Object.values(Kind)) {
      const checkpoint = this.records.get(keyOf(kind, namespace.id, rank));
      if (checkpoint?.id === id && !this.isExpired(checkpoint)) return checkpoint;
    }
    throw noSuchCheckpoint();
  }

  /** Up to `limit`, newest first, of those older than the one with the id `after`. */
  list(namespace: Namespace, limit: number, after?: string): Checkpoint[] {
    const below = after ? rankOf(after) : UINT48_MAX;
    if (!below) throw refusal("invalid_argument", "the cursor is not one that a listing gave");
    const keys = Object.values(Kind).flatMap((kind) =>
      this.records.raw.keys(keyOf(kind, namespace.id, below - 1), endOf(prefixOf(kind, namespace.id)), limit),
    );
    const found = keys.map((key) => this.records.get(key)!).filter((one) => !this.isExpired(one));
    return found.sort((a, b) => b.rank - a.rank).slice(0, limit);
  }

  /** Does nothing if it is gone already. */
  delete(namespace: Namespace, { id, rank, note }: Checkpoint): void {
    this.drop(keyOf(isAutomatic(note) ? Kind.automatic : Kind.kept, namespace.id, rank), id);
    const automatic = this.automaticOf(namespace);
    const index = automatic.findIndex((one) => one.id === id);
    if (index >= 0) automatic.splice(index, 1);
  }

  deleteAll(namespace: Namespace): void {
    for (const prefix of Object.values(Kind).map((kind) => prefixOf(kind, namespace.id))) {
      for (const key of this.records.raw.keys(prefix, endOf(prefix), Infinity)) this.drop(key);
    }
    this.automatic.delete(namespace);
  }

  /** Drops the oldest automatic checkpoints that are past a limit on their number or size. */
  prune(namespace: Namespace): void {
    const automatic = this.automaticOf(namespace);
    let room = AUTOMATIC_MAX_QUOTAS * namespace.volume.quota.bytes;
    const count = automatic.findIndex(({ version }, i) => {
      // The newest always stays. Each other costs at most what was written after the one before it.
      const size = version.usage.bytes + version.usage.inodes * INODE_COST_BYTES;
      const older = automatic[i + 1]?.version;
      room -= older ? Math.min(size, version.churn - older.churn) : size;
      return i >= AUTOMATIC_MAX || (i > 0 && room < 0);
    });
    if (count >= 0) for (const checkpoint of automatic.slice(count)) this.delete(namespace, checkpoint);
  }

  /** Frees the automatic checkpoints that are too old, in idle namespaces too. Readers already ignore them. */
  async sweep(): Promise<void> {
    const pacer = new Pacer(this.store.closing);
    const table = this.records.raw;
    for (
      let start: Bytes = Kind.automatic, key;
      ([key] = table.keys(start, endOf(Kind.automatic), 1)), key;
    ) {
      const namespaceId = readUint48(key, 1);
      const firstExpired = keyOf(Kind.automatic, namespaceId, this.store.now() - AUTOMATIC_MAX_AGE_MS);
      start = endOf(prefixOf(Kind.automatic, namespaceId));
      for (const expired of table.keys(firstExpired, start, Infinity)) this.drop(expired);
      if (pacer.due) await pacer.rest();
    }
  }

  sweepRegularly(): void {
    const { closing, log } = this.store;
    const sweep = (): void =>
      void this.sweep().catch(
        (err: unknown) => closing.aborted || log.error({ err }, "cannot expire checkpoints"),
      );
    const timer = setInterval(sweep, SWEEP_INTERVAL_MS);
    closing.addEventListener("abort", () => clearInterval(timer));
  }

  private isExpired({ rank, note }: Checkpoint): boolean {
    return isAutomatic(note) && rank <= this.store.now() - AUTOMATIC_MAX_AGE_MS;
  }

  private drop(key: Bytes, id?: string): void {
    const checkpoint = this.records.get(key);
    if (!checkpoint || (id && checkpoint.id !== id)) return;
    this.records.delete(key);
    this.store.nodes.release(checkpoint.version.root);
  }

  private automaticOf(namespace: Namespace): Checkpoint[] {
    let found = this.automatic.get(namespace);
    if (found) return found;
    const prefix = prefixOf(Kind.automatic, namespace.id);
    found = Array.from(this.records.scan(prefix, endOf(prefix)), ([, checkpoint]) => checkpoint);
    this.automatic.set(namespace, found);
    return found;
  }
}

export function noSuchCheckpoint(): Error {
  return refusal("not_found", "the namespace has no such checkpoint; automatic ones expire");
}

function rankOf(id: string): number | undefined {
  return /^ckpt-[0-9a-f]{20}$/.test(id) ? parseInt(id.slice(5, 17), 16) : undefined;
}

function rankIn(key: Bytes): number {
  return UINT48_MAX - readUint48(key, 1 + UINT48_BYTES);
}
