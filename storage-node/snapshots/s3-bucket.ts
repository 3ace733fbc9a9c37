import type { NamespaceName } from "../namespaces/namespaces.js";
import type { Listed, S3Client } from "../s3/client.js";
import { SNAPSHOT_ID_PATTERN, type Bucket, type SnapshotRecord, type StoredSnapshot } from "./bucket.js";
import { folderOf, parseRecord, RECORD, recordText, TARBALL } from "./layout.js";

const ROOT = "snapshots/";
const READS_AT_ONCE = 16;

/** The layout of a bucket in a directory, under `snapshots/`. A snapshot is there while its tarball is. */
export class S3Bucket implements Bucket {
  constructor(private readonly client: S3Client) {}

  async put(
    owner: NamespaceName,
    wanted: Omit<SnapshotRecord, "sizeBytes">,
    tarball: AsyncIterable<Buffer>,
  ): Promise<SnapshotRecord> {
    const place = placeOf(owner, wanted.id);
    await this.client.put(place + RECORD, Buffer.from(recordText(owner, wanted)));
    try {
      return { ...wanted, sizeBytes: await this.client.putStream(place + TARBALL, tarball) };
    } catch (error) {
      await this.remove(place).catch(() => {});
      throw error;
    }
  }

  list(owner: NamespaceName): Promise<SnapshotRecord[]> {
    return this.recordsUnder(`${ROOT}${folderOf(owner)}/`);
  }

  async open(owner: NamespaceName, id: string): Promise<StoredSnapshot | undefined> {
    const [record] = SNAPSHOT_ID_PATTERN.test(id) ? await this.recordsUnder(placeOf(owner, id)) : [];
    const body = record && (await this.client.stream(placeOf(owner, id) + TARBALL));
    return record && body && { record, pieces: body.pieces, close: () => Promise.resolve(body.close()) };
  }

  async delete(owner: NamespaceName, id: string): Promise<boolean> {
    if (!SNAPSHOT_ID_PATTERN.test(id) || (await this.recordsUnder(placeOf(owner, id))).length === 0)
      return false;
    await this.remove(placeOf(owner, id));
    return true;
  }

  /** It goes by the objects' own times, which are a little later than the snapshots', and so reads no record. */
  async prune(isDue: (record: SnapshotRecord) => boolean, signal: AbortSignal): Promise<number> {
    let removed = 0;
    for await (const page of this.client.list(ROOT, signal)) {
      for (const object of page) {
        const id = idOf(object);
        if (!id || !isDue({ id, createdAtMs: object.modifiedMs, sizeBytes: object.bytes })) continue;
        await this.client.delete(object.key);
        if (object.key.endsWith(TARBALL)) removed++;
      }
    }
    return removed;
  }

  private async remove(place: string): Promise<void> {
    for (const name of [TARBALL, RECORD]) await this.client.delete(place + name);
  }

  private async recordsUnder(prefix: string): Promise<SnapshotRecord[]> {
    const read = async (tarball: Listed): Promise<SnapshotRecord> => {
      const text = await this.client.read(tarball.key.slice(0, -TARBALL.length) + RECORD);
      return parseRecord(idOf(tarball)!, text?.toString(), tarball);
    };
    const records: SnapshotRecord[] = [];
    for await (const page of this.client.list(prefix)) {
      const tarballs = page.filter((object) => idOf(object) && object.key.endsWith(`/${TARBALL}`));
      while (tarballs.length > 0)
        records.push(...(await Promise.all(tarballs.splice(0, READS_AT_ONCE).map(read))));
    }
    return records;
  }
}

const placeOf = (owner: NamespaceName, id: string): string => `${ROOT}${folderOf(owner)}/${id}/`;

function idOf({ key }: Listed): string | undefined {
  const id = key.split("/")[2] ?? "";
  return SNAPSHOT_ID_PATTERN.test(id) ? id : undefined;
}
