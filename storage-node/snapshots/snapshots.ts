import { randomBytes } from "node:crypto";
import { refusal } from "../../proto/wire/errors.js";
import { isEmpty } from "../fs/entries.js";
import { ROOT_INO } from "../fs/inode.js";
import { holdVersion, openScratch, using } from "../fs/versions.js";
import type { Volume } from "../fs/volume.js";
import type { History } from "../history/history.js";
import type { NamespaceName, Namespaces } from "../namespaces/namespaces.js";
import type { Bucket, SnapshotRecord, StoredSnapshot } from "./bucket.js";
import { refusing } from "./failure.js";
import { Jobs } from "./jobs.js";
import { pack } from "./pack.js";
import { isExpired, isRecent, requireRoomBeside, type SnapshotKind } from "./retention.js";
import { END_OF_ARCHIVE } from "./tar/encode.js";
import { gzip } from "./tar/gzip.js";
import { unpack } from "./unpack.js";
import { importMaxBytes, uploaded, type Piece } from "./upload.js";

const LABEL_MAX_CHARS = 128;

/** Moves namespaces between the store and the bucket. The time is the store's. */
export class Snapshots {
  private readonly jobs = new Jobs();

  constructor(
    private readonly namespaces: Namespaces,
    private readonly history: History,
    private readonly bucket: Bucket,
  ) {}

  create(owner: NamespaceName, label: string | undefined, signal: AbortSignal): Promise<SnapshotRecord> {
    return this.adding(owner, label, signal, (wanted) => this.take(owner, "snap", label, wanted));
  }

  /** What is stored is packed afresh, so every tarball in the bucket has one form, and is safe to extract. */
  import(
    owner: NamespaceName,
    label: string | undefined,
    pieces: AsyncIterable<Piece>,
    signal: AbortSignal,
  ): Promise<SnapshotRecord> {
    const { store, quota } = this.namespaces;
    return this.adding(owner, label, signal, (wanted) =>
      refusing("import the archive", "invalid_argument", () => {
        store.space.require(0);
        return using(openScratch(store, quota), async (volume) => {
          await unpack(uploaded(pieces, importMaxBytes(quota), wanted), volume, "tenant", wanted);
          return this.put(owner, "snap", label, pack(volume, quota, wanted));
        });
      }),
    );
  }

  /** Undefined if none is due. The daily job takes one at a time, so it is never refused for being one too many. */
  takeDaily(owner: NamespaceName, signal: AbortSignal): Promise<SnapshotRecord | undefined> {
    return this.jobs.run(owner, signal, async (wanted) => {
      const hasData = await this.namespaces.find(owner)?.use(({ volume }) => !isEmpty(volume, ROOT_INO));
      if (!hasData || (await this.list(owner)).some((record) => isRecent(record, this.now())))
        return undefined;
      return this.take(
        owner,
        "auto",
        `auto-daily-${new Date(this.now()).toISOString().slice(0, 10)}`,
        wanted,
      );
    });
  }

  /** Newest first. A snapshot is gone from the instant it expires, whenever `prune` gets to it. */
  async list(owner: NamespaceName): Promise<SnapshotRecord[]> {
    const records = (await this.bucket.list(owner)).filter((record) => !isExpired(record, this.now()));
    return records.sort((a, b) => b.createdAtMs - a.createdAtMs || a.id.localeCompare(b.id));
  }

  /** The caller must close it. */
  async open(owner: NamespaceName, id: string): Promise<StoredSnapshot> {
    const stored = await this.bucket.open(owner, id);
    if (stored && !isExpired(stored.record, this.now())) return stored;
    await stored?.close();
    throw notFound();
  }

  /** `onRestored` is called in the same turn as the change. */
  async restore(
    owner: NamespaceName,
    id: string,
    signal: AbortSignal,
    onRestored?: (files: number) => void,
  ): Promise<Restored> {
    this.jobs.requireRoom(owner);
    return this.jobs.run(owner, signal, async (wanted) => {
      const stored = await this.open(owner, id);
      let files = 0;
      const build = async (volume: Volume): Promise<void> => {
        await unpack(stored.pieces, volume, "bucket", wanted);
        // A caller who has given up may already be writing again.
        wanted.throwIfAborted();
        files = volume.usage.files;
      };
      const checkpointId = await refusing(`restore ${id}`, "damaged", () =>
        this.namespaces
          .open(owner)
          .use((namespace) =>
            this.history.rebuild(namespace, `restore ${id}`, build, () => onRestored?.(files)),
          ),
      ).finally(() => stored.close());
      return { files, checkpointId };
    });
  }

  async delete(owner: NamespaceName, id: string): Promise<void> {
    await (await this.open(owner, id)).close();
    if (!(await this.bucket.delete(owner, id))) throw notFound();
  }

  /** For a namespace that is being deleted. Returns whether it had any snapshots. */
  async deleteAll(owner: NamespaceName): Promise<boolean> {
    await this.jobs.cancel(refusal("conflict", "the namespace was deleted meanwhile"), owner);
    const records = await this.bucket.list(owner);
    for (const { id } of records) await this.bucket.delete(owner, id);
    return records.some((record) => !isExpired(record, this.now()));
  }

  prune(signal: AbortSignal): Promise<number> {
    return this.bucket.prune((record) => isExpired(record, this.now()), signal);
  }

  /** Call before the store closes. */
  stop(): Promise<void> {
    return this.jobs.cancel(refusal("unavailable", "the storage node is stopping"));
  }

  private now(): number {
    return this.namespaces.store.now();
  }

  /** Runs a job that adds a snapshot, within the limits. */
  private async adding(
    owner: NamespaceName,
    label: string | undefined,
    signal: AbortSignal,
    add: (signal: AbortSignal) => Promise<SnapshotRecord>,
  ): Promise<SnapshotRecord> {
    if (label && [...label.slice(0, 2 * LABEL_MAX_CHARS + 1)].length > LABEL_MAX_CHARS) {
      throw refusal("invalid_field", `"label" is longer than ${LABEL_MAX_CHARS} characters`);
    }
    const others = this.jobs.requireRoom(owner);
    return this.jobs.run(owner, signal, async (wanted) => {
      requireRoomBeside(await this.list(owner), others, this.namespaces.quota);
      return add(wanted);
    });
  }

  private async take(
    owner: NamespaceName,
    kind: SnapshotKind,
    label: string | undefined,
    signal: AbortSignal,
  ): Promise<SnapshotRecord> {
    const { store, quota } = this.namespaces;
    const held = await this.namespaces.find(owner)?.use(({ volume }) => holdVersion(store, volume.version));
    if (!held) return this.put(owner, kind, label, [END_OF_ARCHIVE]);
    return using(held, (volume) => {
      if (volume.usage.bytes > quota.bytes || volume.usage.inodes > quota.inodes) {
        throw refusal("out_of_space", "the namespace is over its quota, so a snapshot could not be restored");
      }
      return refusing("take a snapshot", "internal", () =>
        this.put(owner, kind, label, pack(volume, quota, signal)),
      );
    });
  }

  private put(
    owner: NamespaceName,
    kind: SnapshotKind,
    label: string | undefined,
    tar: AsyncIterable<Buffer> | Buffer[],
  ): Promise<SnapshotRecord> {
    const id = `${kind}-${randomBytes(8).toString("hex")}`;
    return this.bucket.put(owner, { id, label, createdAtMs: this.now() }, gzip(tar));
  }
}

export interface Restored {
  files: number;
  checkpointId: string;
}

function notFound(): Error {
  return refusal("not_found", "the snapshot was not found in this namespace");
}
