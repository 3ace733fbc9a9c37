import { createHmac, timingSafeEqual } from "node:crypto";
import { WebhookSignatureError } from "./errors.js";
import type { WebhookEvent } from "./types.js";

export interface VerifyWebhookOptions {
  secret: string;
  /** Exactly as it came. Parsed and written again, it would not match. */
  body: string | Uint8Array | ArrayBuffer;
  /** The value of `X-Trove-Signature`. */
  signatureHeader: string | string[] | null | undefined;
  /** How far the signature's time may be from now. 300 by default. */
  toleranceSeconds?: number;
}

function digestOf(secret: string, seconds: string, body: string | Uint8Array): Buffer {
  // An unset variable would let anyone sign.
  if (typeof secret !== "string" || secret.trim() === "")
    throw new WebhookSignatureError("the secret is empty");
  return createHmac("sha256", secret.trim()).update(`${seconds}.`).update(body).digest();
}

/** The `X-Trove-Signature` that a delivery of this body would have. For testing a receiver. */
export function signWebhook(secret: string, body: string | Uint8Array, at = new Date()): string {
  const seconds = `${Math.floor(at.getTime() / 1000)}`;
  return `t=${seconds},v1=${digestOf(secret, seconds, body).toString("hex")}`;
}

/** The event in a delivery. Throws a WebhookSignatureError unless it was signed with `secret`, and lately. */
export function verifyWebhook<Data = Record<string, unknown>>(
  options: VerifyWebhookOptions,
): WebhookEvent<Data> {
  const { secret, signatureHeader, toleranceSeconds = 300 } = options;
  const body = options.body instanceof ArrayBuffer ? new Uint8Array(options.body) : options.body;
  if (typeof body !== "string" && !(body instanceof Uint8Array))
    throw new WebhookSignatureError("the body must be the raw text or bytes, not parsed JSON");
  const fields = `${signatureHeader?.toString()}`.split(",").map((field) => field.trim());
  const seconds = fields.find((field) => /^t=\d{1,15}$/.test(field))?.slice(2);
  const digests = fields.filter((field) => /^v1=[\da-f]{64}$/i.test(field));
  if (!seconds || digests.length === 0)
    throw new WebhookSignatureError("X-Trove-Signature is missing, or is not t=<seconds>,v1=<hex>");

  const expected = digestOf(secret, seconds, body);
  if (!digests.some((field) => timingSafeEqual(Buffer.from(field.slice(3), "hex"), expected)))
    throw new WebhookSignatureError("the signature does not match the body and the secret");
  const ageSeconds = Math.abs(Math.floor(Date.now() / 1000) - Number(seconds));
  if (!(ageSeconds <= toleranceSeconds))
    throw new WebhookSignatureError(`the signature's time is ${ageSeconds} s from now`);

  try {
    const event = JSON.parse(Buffer.from(body).toString()) as WebhookEvent<Data>;
    if (typeof event.id === "string" && typeof event.type === "string") return event;
  } catch {
    // As for JSON of another shape.
  }
  throw new WebhookSignatureError("the body is not an event");
}
