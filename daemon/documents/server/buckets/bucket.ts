import { MiB } from "../../../../proto/wire/limits.js";
import { parseXml } from "../../../../proto/wire/xml.js";
import { RemoteError, type Remote } from "../remote.js";

export const SIGNED_SECONDS = 3600;
/** How long a call waits for a bucket. */
export const ANSWER_MS = 20_000;
export const PAGE_OBJECTS = 1000;
const LISTING_MAX_BYTES = 8 * MiB;

export interface BucketObject {
  key: string;
  size_bytes: number;
  etag: string;
  last_modified?: number;
}

export interface Listing {
  objects: BucketObject[];
  next?: string;
}

/** One bucket or container. `Access` is all that it knows, so nothing of the host's can get into a request. */
export interface Bucket {
  list(wish: { prefix: string; limit: number; cursor?: string }, signal: AbortSignal): Promise<Listing>;
  listBuckets(signal: AbortSignal): Promise<{ name: string; region?: string }[]>;
  /** Good for SIGNED_SECONDS. */
  sign(method: "GET" | "PUT", key: string): Promise<{ url: string; headers: Record<string, string> }>;
}

export interface Access {
  endpoint: string;
  bucket: string;
  region: string;
  /** Both are empty for a public bucket. */
  id: string;
  secret: string;
  sessionToken?: string;
  /** The endpoint's host names the bucket. */
  isVirtual?: boolean;
}

/** A URL would take these for steps up and down, and so lead out of the prefix. */
export function hasDots(key: string): boolean {
  return key.split("/").some((name) => name === "." || name === "..");
}

export function encodeKey(key: string): string {
  if (hasDots(key))
    throw new RemoteError('an object with "." or ".." in its key cannot be named in a URL', undefined, false);
  return key.split("/").map(encodeURIComponent).join("/");
}

/** Without the parameters that have no value. */
export function queryOf(parameters: Record<string, string | number | undefined>): string {
  return Object.entries(parameters)
    .flatMap(([name, value]) => (value ? `${name}=${encodeURIComponent(value)}` : []))
    .join("&");
}

export async function readXml(
  remote: Remote,
  root: string,
  ...request: Parameters<Remote["open"]>
): Promise<ReturnType<typeof parseXml>> {
  const text = await remote.text(await remote.open(...request), LISTING_MAX_BYTES);
  // A listing that was cut short would have a sync delete what it lacks.
  if (!new RegExp(`(</${root}>|<${root}[^<>]*/>)\\s*$`).test(text.slice(-512)))
    throw new RemoteError("the endpoint's answer is not a whole listing", undefined, false);
  return parseXml(text);
}

export function objectOf(key = "", size = "", etag = "", modified = ""): BucketObject {
  const size_bytes = /^\d{1,15}$/.test(size) ? Number(size) : 0;
  return {
    key,
    size_bytes,
    etag: etag.replaceAll('"', "").slice(0, 128),
    last_modified: Math.max(Date.parse(modified), 0) || undefined,
  };
}
