import { hash, randomBytes } from "node:crypto";
import { setTimeout as delay } from "node:timers/promises";
import { promisify } from "node:util";
import { gunzip, gzip } from "node:zlib";
import { create } from "@bufbuild/protobuf";
import { ConnectError, type Client } from "@connectrpc/connect";
import {
  SegmentSchema,
  type LedgerService,
  type Segment,
} from "../../proto/gen/troved/storage/v1/ledger_pb.js";
import { KiB } from "../../proto/wire/limits.js";
import type { Logger } from "../../proto/wire/log.js";
import { reclaim } from "../../proto/wire/reclaim.js";
import type { NamespaceName } from "../namespaces/namespaces.js";
import type { S3Client } from "../s3/client.js";
import { folderOf } from "../snapshots/layout.js";
import { OBJECT_BYTES } from "./encode.js";
import { damaged } from "./records.js";
import { Slots } from "./slots.js";

export type Ledger = Client<typeof LedgerService>;

const RETRY_MS = { min: 50, max: 500 };
/** Of one shipment or one adoption. */
const OBJECTS_AT_ONCE = 4;
/** Compression takes threads that the store's commits need too. Many small objects count as one large one. */
const UPLOAD = { bytesAtOnce: 6 * OBJECT_BYTES, minBytes: 256 * KiB };
/** Longer than any shipment takes from its first object to its record. */
const ORPHAN_AGE_MS = 24 * 3_600_000;

/** A cluster's segments: the objects under `segments/<cluster>/<SHA-256 of workspace/namespace>/`, and their ledger. */
export class Depot {
  /** While the bucket or the ledger fails: when the first attempt that failed began, and the latest one's cause. */
  readonly outages = new Map<"bucket" | "ledger", { sinceMs: number; cause: ConnectError }>();
  shippedBytes = 0;
  private readonly uploads = new Slots(UPLOAD.bytesAtOnce);
  private readonly root: string;

  constructor(
    private readonly client: S3Client,
    readonly ledger: Ledger,
    clusterId: string,
    private readonly log: Logger,
  ) {
    this.root = `segments/${clusterId}/`;
  }

  /** Repeats a request until it is answered. */
  async persist<T>(to: "bucket" | "ledger", signal: AbortSignal, request: () => Promise<T>): Promise<T> {
    for (let waitMs = RETRY_MS.min; ; waitMs = Math.min(2 * waitMs, RETRY_MS.max)) {
      const startMs = performance.now();
      try {
        const answer = await request();
        if (this.outages.delete(to)) this.log.info({ to }, "changes are shipped again");
        return answer;
      } catch (error) {
        signal.throwIfAborted();
        const [cause, earlier] = [ConnectError.from(error), this.outages.get(to)];
        if (!earlier) this.log.warn({ to, cause: cause.rawMessage }, "changes cannot be shipped");
        this.outages.set(to, { sinceMs: earlier?.sinceMs ?? startMs, cause });
      }
      await delay(waitMs, null, { signal });
    }
  }

  async upload(
    home: NamespaceName,
    sequence: number,
    objects: AsyncIterable<Buffer>,
    signal: AbortSignal,
  ): Promise<Segment[]> {
    const sending: Promise<Segment>[] = [];
    for await (const plain of objects) {
      const place = { sequence, part: sending.length };
      const send = async (): Promise<Segment> =>
        this.put(
          home,
          place,
          await promisify(gzip)(plain, { level: 1, chunkSize: Math.min(plain.length + KiB, 256 * KiB) }),
          signal,
        );
      const sent = this.uploads.with(Math.max(plain.length, UPLOAD.minBytes), send);
      sent.catch(() => {});
      await sending[sending.push(sent) - OBJECTS_AT_ONCE];
      reclaim(plain.length);
    }
    return Promise.all(sending);
  }

  /** One object with the effect of all of these. */
  async join(home: NamespaceName, segments: Segment[], signal: AbortSignal): Promise<Segment> {
    const bodies: Buffer[] = [];
    for await (const body of this.bodiesOf(segments, signal)) bodies.push(body);
    const { sequence, part } = segments.at(-1)!;
    return this.put(home, { sequence: Number(sequence), part }, Buffer.concat(bodies), signal);
  }

  async *download(segments: Segment[], signal: AbortSignal): AsyncGenerator<Buffer> {
    for await (const body of this.bodiesOf(segments, signal)) {
      const plain = await promisify(gunzip)(body, { chunkSize: 256 * KiB });
      yield plain;
      reclaim(plain.length);
    }
  }

  /** Never rejects: what stays is left to `sweep`. */
  async discard(objects: string[]): Promise<void> {
    try {
      for (const object of objects) await this.client.delete(this.root + object);
    } catch (err) {
      this.log.debug({ err }, "unused segments stay until the daily sweep");
    }
  }

  /** Returns how many objects it removed. */
  async sweep(nowMs: number, signal: AbortSignal): Promise<number> {
    let removed = 0;
    for await (const page of this.client.list(this.root, signal)) {
      const objects = page
        .filter(({ modifiedMs }) => modifiedMs < nowMs - ORPHAN_AGE_MS)
        .map(({ key }) => key.slice(this.root.length));
      const { unused } = await this.ledger.findUnused({ objects }, { signal });
      await this.discard(unused);
      removed += unused.length;
    }
    return removed;
  }

  private async put(
    home: NamespaceName,
    { sequence, part }: { sequence: number; part: number },
    body: Buffer,
    signal: AbortSignal,
  ): Promise<Segment> {
    // No name is used twice, so a host that has lost the namespace can overwrite nothing.
    const object = `${folderOf(home)}/${randomBytes(12).toString("hex")}`;
    await this.persist("bucket", signal, () => this.client.put(this.root + object, body, signal));
    this.shippedBytes += body.length;
    return create(SegmentSchema, {
      sequence: BigInt(sequence),
      part,
      object,
      bytes: BigInt(body.length),
      sha256: hash("sha256", body),
    });
  }

  private async *bodiesOf(segments: Segment[], signal: AbortSignal): AsyncGenerator<Buffer> {
    const read = async ({ object, sha256 }: Segment): Promise<Buffer> => {
      const body = await this.client.read(this.root + object, signal);
      if (body && hash("sha256", body) === sha256) return body;
      this.log.error({ object: this.root + object }, body ? "damaged segment" : "missing segment");
      throw damaged(body ? "it has changed" : "it is missing");
    };
    const ahead: Promise<Buffer>[] = [];
    for (const segment of segments) {
      const reading = read(segment);
      reading.catch(() => {});
      if (ahead.push(reading) === OBJECTS_AT_ONCE) yield await ahead.shift()!;
    }
    for (const reading of ahead) yield await reading;
  }
}
