import { hash, randomUUID } from "node:crypto";
import * as fs from "node:fs/promises";
import { dirname, join } from "node:path";
import { messageOf } from "../../proto/wire/message.js";
import { PIECE_BYTES } from "../../proto/wire/limits.js";
import type { Logger } from "../../proto/wire/log.js";
import type { NamespaceName } from "../namespaces/namespaces.js";
import { SNAPSHOT_ID_PATTERN, type Bucket, type SnapshotRecord, type StoredSnapshot } from "./bucket.js";
import { asFullDisk, makeDirectory, syncPath, unless, writeDurably } from "./durable-files.js";

const UNFINISHED = ".troved-unfinished";
const TARBALL = "snapshot.tar.gz";
const RECORD = "record.json";
const OWNER_PATTERN = /^[0-9a-f]{64}$/;

/**
 * A bucket in a directory. A snapshot comes and goes by one rename, so it is never seen in part.
 *
 *   <SHA-256 of workspace/namespace>/<id>/snapshot.tar.gz
 *   <SHA-256 of workspace/namespace>/<id>/record.json      its label and time; for operators, its owner
 *   .troved-unfinished/<random>/                           on its way in or out; emptied at each start
 */
export class DirectoryBucket implements Bucket {
  private constructor(
    private readonly root: string,
    private readonly log: Logger,
  ) {}

  static async open(root: string, log: Logger): Promise<DirectoryBucket> {
    try {
      await makeDirectory(join(root, UNFINISHED));
      for (const name of await fs.readdir(join(root, UNFINISHED)))
        await discard(join(root, UNFINISHED, name));
      await syncPath(dirname(root));
    } catch (error) {
      throw new Error(`cannot use --bucket-dir ${root}: ${messageOf(error)}`, { cause: error });
    }
    return new DirectoryBucket(root, log);
  }

  async put(
    owner: NamespaceName,
    wanted: Omit<SnapshotRecord, "sizeBytes">,
    tarball: AsyncIterable<Buffer>,
  ): Promise<SnapshotRecord> {
    const [draft, folder] = [this.unfinished(), this.folderOf(owner)];
    try {
      await makeDirectory(draft);
      const sizeBytes = await writeDurably(join(draft, TARBALL), tarball);
      const text = JSON.stringify({ ...wanted, workspaceId: owner.workspaceId, namespace: owner.name });
      await writeDurably(join(draft, RECORD), [Buffer.from(`${text}\n`)]);
      await syncPath(draft);
      // Tried again if the deletion of the owner's last snapshot takes the folder away in between.
      do await makeDirectory(folder);
      while (!(await moved(draft, join(folder, wanted.id))) && (await fs.stat(draft)));
      await Promise.all([syncPath(folder), syncPath(this.root)]);
      return { ...wanted, sizeBytes };
    } catch (error) {
      await discard(draft);
      throw asFullDisk(error);
    }
  }

  list(owner: NamespaceName): Promise<SnapshotRecord[]> {
    return recordsIn(this.folderOf(owner));
  }

  async open(owner: NamespaceName, id: string): Promise<StoredSnapshot | undefined> {
    const folder = this.folderOf(owner);
    const record = await recordOf(folder, id);
    const file = record && (await unless(["ENOENT"], fs.open(join(folder, id, TARBALL))));
    if (!record || !file) return undefined;
    return { record, pieces: piecesOf(file), close: () => file.close() };
  }

  async delete(owner: NamespaceName, id: string): Promise<boolean> {
    return SNAPSHOT_ID_PATTERN.test(id) && (await this.remove(this.folderOf(owner), id));
  }

  async prune(isDue: (record: SnapshotRecord) => boolean, signal: AbortSignal): Promise<number> {
    let removed = 0;
    for await (const { name } of await fs.opendir(this.root)) {
      signal.throwIfAborted();
      if (!OWNER_PATTERN.test(name)) continue;
      const folder = join(this.root, name);
      try {
        for (const { id } of (await recordsIn(folder)).filter(isDue))
          if (await this.remove(folder, id)) removed++;
      } catch (err) {
        this.log.error({ err, folder }, "cannot prune snapshots");
      }
    }
    return removed;
  }

  private async remove(folder: string, id: string): Promise<boolean> {
    const doomed = this.unfinished();
    if (!(await moved(join(folder, id), doomed))) return false;
    await unless(["ENOENT"], syncPath(folder));
    await discard(doomed);
    await unless(["ENOENT", "ENOTEMPTY"], fs.rmdir(folder));
    return true;
  }

  private folderOf({ workspaceId, name }: NamespaceName): string {
    return join(this.root, hash("sha256", `${workspaceId}/${name}`));
  }

  private unfinished(): string {
    return join(this.root, UNFINISHED, randomUUID());
  }
}

async function recordsIn(folder: string): Promise<SnapshotRecord[]> {
  const records: SnapshotRecord[] = [];
  for (const id of (await unless(["ENOENT"], fs.readdir(folder))) ?? []) {
    const record = await recordOf(folder, id);
    if (record) records.push(record);
  }
  return records;
}

/** A tarball whose record is lost or damaged is still a snapshot, without a label. */
async function recordOf(folder: string, id: string): Promise<SnapshotRecord | undefined> {
  if (!SNAPSHOT_ID_PATTERN.test(id)) return undefined;
  const [stats, saved] = await Promise.all([
    unless(["ENOENT"], fs.stat(join(folder, id, TARBALL))),
    fs
      .readFile(join(folder, id, RECORD), "utf8")
      .then((text) => JSON.parse(text) as Partial<SnapshotRecord> | null)
      .catch(() => null),
  ]);
  if (!stats) return undefined;
  const label = typeof saved?.label === "string" ? saved.label : undefined;
  const createdAtMs = typeof saved?.createdAtMs === "number" ? saved.createdAtMs : stats.mtime.getTime();
  return { id, label, createdAtMs, sizeBytes: stats.size };
}

async function* piecesOf(file: fs.FileHandle): AsyncGenerator<Buffer> {
  for (;;) {
    const { buffer, bytesRead } = await file.read(Buffer.allocUnsafe(PIECE_BYTES), 0, PIECE_BYTES, null);
    if (bytesRead === 0) return;
    yield buffer.subarray(0, bytesRead);
  }
}

async function moved(from: string, to: string): Promise<boolean> {
  return (
    (await unless(
      ["ENOENT"],
      fs.rename(from, to).then(() => true),
    )) ?? false
  );
}

function discard(path: string): Promise<void> {
  return fs.rm(path, { recursive: true, force: true });
}
