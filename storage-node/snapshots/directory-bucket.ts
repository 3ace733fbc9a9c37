import { randomUUID } from "node:crypto";
import * as fs from "node:fs/promises";
import { dirname, join } from "node:path";
import { messageOf } from "../../proto/wire/message.js";
import { PIECE_BYTES } from "../../proto/wire/limits.js";
import type { Logger } from "../../proto/wire/log.js";
import type { NamespaceName } from "../namespaces/namespaces.js";
import { SNAPSHOT_ID_PATTERN, type Bucket, type SnapshotRecord, type StoredSnapshot } from "./bucket.js";
import { asFullDisk, makeDirectory, syncPath, unless, writeDurably } from "./durable-files.js";
import { folderOf, ownerIn, parseRecord, RECORD, recordText, TARBALL } from "./layout.js";

const UNFINISHED = ".troved-unfinished";
const OWNER_PATTERN = /^[0-9a-f]{64}$/;

/**
 * A bucket in a directory. A snapshot comes and goes by one rename, so it is never seen in part.
 * Beside what layout.ts describes, it has `.troved-unfinished/` for those on their way in or out, which each start empties.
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
      await writeDurably(join(draft, RECORD), [Buffer.from(recordText(owner, wanted))]);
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

  /** Returns how many the other bucket did not have yet. */
  async copyTo(other: Bucket, signal: AbortSignal): Promise<number> {
    let copied = 0;
    for await (const { name } of await fs.opendir(this.root)) {
      const records = OWNER_PATTERN.test(name) ? await recordsIn(join(this.root, name)) : [];
      const texts = await Promise.all(records.map(({ id }) => textOf(join(this.root, name), id)));
      const owner = texts.map(ownerIn).find((one) => one && folderOf(one) === name);
      if (records.length > 0 && !owner)
        this.log.warn({ folder: name }, "these snapshots name no owner, and stay behind");
      const there = owner ? await other.list(owner) : records;
      for (const record of records.filter(({ id }) => !there.some((one) => one.id === id))) {
        signal.throwIfAborted();
        const stored = (await this.open(owner!, record.id))!;
        await other.put(owner!, record, stored.pieces).finally(() => stored.close());
        copied++;
      }
    }
    return copied;
  }

  private async remove(folder: string, id: string): Promise<boolean> {
    const doomed = this.unfinished();
    if (!(await moved(join(folder, id), doomed))) return false;
    await unless(["ENOENT"], syncPath(folder));
    await discard(doomed);
    await unless(["ENOENT", "ENOTEMPTY"], fs.rmdir(folder));
    return true;
  }

  private folderOf(owner: NamespaceName): string {
    return join(this.root, folderOf(owner));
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

async function recordOf(folder: string, id: string): Promise<SnapshotRecord | undefined> {
  if (!SNAPSHOT_ID_PATTERN.test(id)) return undefined;
  const [stats, text] = await Promise.all([
    unless(["ENOENT"], fs.stat(join(folder, id, TARBALL))),
    textOf(folder, id),
  ]);
  return stats && parseRecord(id, text, { bytes: stats.size, modifiedMs: stats.mtime.getTime() });
}

function textOf(folder: string, id: string): Promise<string | undefined> {
  return fs.readFile(join(folder, id, RECORD), "utf8").catch(() => undefined);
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
