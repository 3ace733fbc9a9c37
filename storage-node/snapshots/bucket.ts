import type { NamespaceName } from "../namespaces/namespaces.js";

export const SNAPSHOT_ID_PATTERN = /^(snap|auto)-[0-9a-f]{16}$/;

export interface SnapshotRecord {
  id: string;
  label?: string;
  createdAtMs: number;
  sizeBytes: number;
}

export interface StoredSnapshot {
  record: SnapshotRecord;
  /** The tarball. It stays readable if the snapshot is deleted meanwhile. */
  pieces: AsyncIterable<Buffer>;
  close(): Promise<void>;
}

/** Where snapshots are kept. It needs nothing from the store, so that it is of use when the store is lost. */
export interface Bucket {
  /** Resolves when the snapshot is durable. Until then, and after a failure or a crash, there is none of it. */
  put(
    owner: NamespaceName,
    record: Omit<SnapshotRecord, "sizeBytes">,
    tarball: AsyncIterable<Buffer>,
  ): Promise<SnapshotRecord>;
  /** In no order. */
  list(owner: NamespaceName): Promise<SnapshotRecord[]>;
  open(owner: NamespaceName, id: string): Promise<StoredSnapshot | undefined>;
  /** Returns whether it was there. */
  delete(owner: NamespaceName, id: string): Promise<boolean>;
  /** Deletes the snapshots, of any owner, that `isDue` picks. Returns how many. */
  prune(isDue: (record: SnapshotRecord) => boolean, signal: AbortSignal): Promise<number>;
}
