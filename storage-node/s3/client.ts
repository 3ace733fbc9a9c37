import { hash } from "node:crypto";
import http, { type IncomingMessage } from "node:http";
import https from "node:https";
import { setTimeout as delay } from "node:timers/promises";
import { AwsV4Signer } from "aws4fetch";
import { refusal } from "../../proto/wire/errors.js";
import { MiB } from "../../proto/wire/limits.js";
import type { BucketSettings } from "../../proto/wire/role.js";
import { elementsIn, parseXml, textIn } from "../../proto/wire/xml.js";
import { codeOf } from "../store/errno.js";

/** How long a connection may be silent. Joining an upload's parts takes some servers longer. */
const STALL_MS = { usual: 5000, joining: 120_000 };
const RETRY_DELAYS_MS = [50, 250];
const READ_MAX_BYTES = 32 * MiB;
/** Parts double after each thousand, so that the 10,000 that S3 allows hold its largest object. */
const PART_BYTES = 8 * MiB;

export interface Listed {
  key: string;
  bytes: number;
  modifiedMs: number;
}

interface Request {
  query?: Record<string, string>;
  body?: Buffer;
  stallMs?: number;
  signal?: AbortSignal;
}

/** The operator's bucket. Keys are below its prefix. Every failure is an `unavailable` that names no host. */
export class S3Client {
  private readonly protocol: typeof http | typeof https;
  private readonly agent: http.Agent;
  private readonly signingKeys = new Map<string, ArrayBuffer>();

  constructor(private readonly settings: BucketSettings) {
    this.protocol = settings.url.startsWith("https:") ? https : http;
    this.agent = new this.protocol.Agent({ keepAlive: true, timeout: 4000 });
  }

  async put(key: string, body: Buffer, signal?: AbortSignal): Promise<void> {
    await this.exchange("PUT", key, { body, signal });
  }

  /** The object appears whole or not at all. Returns its size. */
  async putStream(key: string, pieces: AsyncIterable<Buffer>): Promise<number> {
    const tags: string[] = [];
    let [size, uploadId] = [0, ""];
    try {
      for await (const { body, isLast } of partsOf(pieces)) {
        size += body.length;
        if (isLast && !uploadId) return await this.put(key, body).then(() => size);
        uploadId ||= textIn(await this.xml("POST", key, { query: { uploads: "" } }), "UploadId") ?? "";
        const query = { partNumber: `${tags.length + 1}`, uploadId };
        tags.push((await this.exchange("PUT", key, { query, body })).response.headers.etag ?? "");
      }
      const parts = tags.map((tag, i) => `<Part><PartNumber>${i + 1}</PartNumber><ETag>${tag}</ETag></Part>`);
      const body = Buffer.from(`<CompleteMultipartUpload>${parts.join("")}</CompleteMultipartUpload>`);
      const answer = await this.xml("POST", key, { query: { uploadId }, body, stallMs: STALL_MS.joining });
      // This failure comes with the status 200. Ceph's success may have an empty ETag.
      if (elementsIn(answer, "CompleteMultipartUploadResult").length === 0)
        throw failure(`did not finish an upload: ${textIn(answer, "Code")}`);
      return size;
    } catch (error) {
      if (uploadId) await this.exchange("DELETE", key, { query: { uploadId } }).catch(() => {});
      throw error;
    }
  }

  /** Nothing if there is no such object. */
  async read(key: string, signal?: AbortSignal): Promise<Buffer | undefined> {
    const response = await this.open("GET", key, { signal });
    return response && gather(response);
  }

  async stream(key: string): Promise<{ pieces: AsyncIterable<Buffer>; close(): void } | undefined> {
    const response = await this.open("GET", key, {});
    response?.socket?.setTimeout(0);
    return response && { pieces: piecesOf(response), close: () => response.destroy() };
  }

  async delete(key: string): Promise<void> {
    (await this.open("DELETE", key, {}))?.resume();
  }

  /** In pages, in the order of their keys. */
  async *list(folder: string, signal?: AbortSignal): AsyncGenerator<Listed[]> {
    const { prefix } = this.settings;
    for (let more: Record<string, string> | undefined = {}; more;) {
      const query = { "list-type": "2", prefix: prefix + folder, ...more };
      const page = await this.xml("GET", undefined, { query, signal });
      if (elementsIn(page, "ListBucketResult").length === 0) throw failure("did not answer as S3 does");
      yield elementsIn(page, "Contents").map((one) => ({
        key: textIn(one, "Key")!.slice(prefix.length),
        bytes: Number(textIn(one, "Size")),
        modifiedMs: Date.parse(textIn(one, "LastModified")!),
      }));
      const token = textIn(page, "NextContinuationToken");
      more = token ? { "continuation-token": token } : undefined;
    }
  }

  private async xml(...request: Parameters<S3Client["open"]>): Promise<ReturnType<typeof parseXml>> {
    return parseXml((await this.exchange(...request)).body.toString());
  }

  private async exchange(
    ...request: Parameters<S3Client["open"]>
  ): Promise<{ response: IncomingMessage; body: Buffer }> {
    const response = await this.open(...request);
    if (!response) throw failure("answered 404");
    return { response, body: await gather(response) };
  }

  /** Without a key, the request is about the bucket. */
  private async open(
    method: string,
    key: string | undefined,
    request: Request,
  ): Promise<IncomingMessage | undefined> {
    for (let retries = 0; ; retries++) {
      const waitMs = RETRY_DELAYS_MS[retries];
      const response = await this.send(method, key, request).catch((error: unknown) => {
        request.signal?.throwIfAborted();
        // The server may have closed a connection that was idle.
        if (waitMs && ["ECONNRESET", "EPIPE"].includes(codeOf(error) ?? "")) return undefined;
        throw failure(`cannot be reached: ${codeOf(error) ?? "no answer came"}`, error);
      });
      if (response) {
        const status = response.statusCode!;
        if (status < 300) return response;
        const code = /<Code>(\w{1,64})</.exec((await gather(response)).toString())?.[1];
        if (status === 404 && code !== "NoSuchBucket") return undefined;
        if (!waitMs || (status < 500 && status !== 429))
          throw failure(`answered ${status} ${code ?? ""}`.trim());
      }
      await delay(waitMs);
    }
  }

  private async send(method: string, key: string | undefined, request: Request): Promise<IncomingMessage> {
    const { query = {}, body, stallMs: timeout = STALL_MS.usual, signal } = request;
    const { url: base, prefix, ...account } = this.settings;
    const path = key === undefined ? "" : (prefix + key).split("/").map(encodeURIComponent).join("/");
    const search = Object.entries(query).map(([name, value]) => `${name}=${encodeURIComponent(value)}`);
    const url = new URL(`${base}${path && "/"}${path}${search.length > 0 ? "?" : ""}${search.join("&")}`);
    let headers: Record<string, string> = { "x-amz-content-sha256": hash("sha256", body ?? "") };
    if (body) headers["content-type"] = method === "POST" ? "application/xml" : "application/octet-stream";
    if (account.accessKeyId) {
      const signer = new AwsV4Signer({
        ...account,
        method,
        url: url.href,
        headers,
        service: "s3",
        cache: this.signingKeys,
      });
      headers = Object.fromEntries((await signer.sign()).headers);
    }
    return new Promise((resolve, reject) => {
      const sending = this.protocol.request(
        url,
        { method, headers, agent: this.agent, timeout, signal },
        resolve,
      );
      sending
        .on("timeout", () => sending.destroy(new Error("no answer came")))
        .on("error", reject)
        .end(body);
    });
  }
}

function failure(what: string, cause?: unknown): Error {
  return refusal("unavailable", `the bucket ${what}`, cause);
}

/** The time that its reader takes does not count as silence. */
async function* piecesOf(response: IncomingMessage): AsyncGenerator<Buffer> {
  const watch = (): NodeJS.Timeout =>
    setTimeout(() => response.destroy(new Error("it stalled")), STALL_MS.usual);
  let timer = watch();
  try {
    for await (const piece of response as AsyncIterable<Buffer>) {
      clearTimeout(timer);
      yield piece;
      timer = watch();
    }
  } catch (error) {
    throw failure("broke off its answer", error);
  } finally {
    clearTimeout(timer);
  }
}

async function gather(response: IncomingMessage): Promise<Buffer> {
  const pieces: Buffer[] = [];
  let bytes = 0;
  try {
    for await (const piece of response as AsyncIterable<Buffer>) {
      if ((bytes += piece.length) > READ_MAX_BYTES) throw new Error("it is too large");
      pieces.push(piece);
    }
  } catch (error) {
    throw failure("gave no whole answer", error);
  }
  return Buffer.concat(pieces);
}

/** All but the last are of one size for each thousand, which some servers insist on. */
async function* partsOf(pieces: AsyncIterable<Buffer>): AsyncGenerator<{ body: Buffer; isLast: boolean }> {
  let [held, bytes, count]: [Buffer[], number, number] = [[], 0, 0];
  for await (const piece of pieces) {
    held.push(piece);
    bytes += piece.length;
    for (let size; bytes > (size = PART_BYTES * 2 ** Math.floor(count / 1000)); count++) {
      const whole = Buffer.concat(held);
      [held, bytes] = [[whole.subarray(size)], bytes - size];
      yield { body: whole.subarray(0, size), isLast: false };
    }
  }
  yield { body: Buffer.concat(held), isLast: true };
}
