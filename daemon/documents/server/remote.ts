import http, { type IncomingMessage } from "node:http";
import https from "node:https";
import { refusal } from "../../../proto/wire/errors.js";
import { KiB, MiB } from "../../../proto/wire/limits.js";
import { messageOf } from "../../../proto/wire/message.js";
import type { AddressGuard } from "../../network/address-guard.js";
import { checkUrl } from "../../webhooks/check-webhook.js";

const ANSWER_MAX_BYTES = 64 * MiB;
const COMPLAINT = { bytes: 16 * KiB, chars: 300 };

export interface Request {
  method?: string;
  headers?: Record<string, string>;
  body?: Uint8Array | string;
  signal: AbortSignal;
}

/** A host that a tenant named did not give what was asked. */
export class RemoteError extends Error {
  /** Without a status, no answer came. */
  constructor(
    message: string,
    readonly status?: number,
    readonly isTransient = status === undefined || status === 429 || status >= 500,
  ) {
    super(message);
  }
}

/** As a call's refusal, if that is what went wrong. */
export function rethrow(error: unknown): never {
  throw error instanceof RemoteError
    ? refusal(error.isTransient ? "unavailable" : "invalid_argument", error.message)
    : error;
}

/** Requests to hosts that tenants name. It follows no redirect, uses no proxy, and adds no credentials. */
export class Remote {
  constructor(private readonly guard: AddressGuard) {}

  /** Returns it with no slash at its end. */
  checkBase(field: string, text: string): string {
    const url = new URL(checkUrl(text, field));
    const objection = this.guard.objectionTo(url);
    if (objection) throw refusal("invalid_field", `${field}: ${objection}`);
    if (url.username || url.password || url.search || url.hash)
      throw refusal("invalid_field", `${field} may have no user and no query`);
    return url.href.replace(/\/+$/, "");
  }

  /** A successful answer, whose body is to be read by `pieces` or `text`. */
  async open(target: string, { method = "GET", headers, body, signal }: Request): Promise<IncomingMessage> {
    const url = URL.canParse(target) ? new URL(target) : undefined;
    if (!url || !/^https?:$/.test(url.protocol))
      throw new RemoteError("the answer names no usable URL", undefined, false);
    const objection = this.guard.objectionTo(url);
    if (objection) throw new RemoteError(objection, undefined, false);
    const options = {
      method,
      signal,
      agent: false,
      lookup: this.guard.lookup,
      autoSelectFamily: true,
      headers: { ...headers, "user-agent": "troved" },
    };
    const response = await new Promise<IncomingMessage>((resolve, reject) => {
      (url.protocol === "https:" ? https : http).request(url, options, resolve).on("error", reject).end(body);
    }).catch((error: unknown) => {
      throw new RemoteError(`${url.host} cannot be reached: ${causeOf(error, signal)}`);
    });
    const status = response.statusCode!;
    if (status < 300) return response;
    const said = complaintIn(await this.text(response, COMPLAINT.bytes).catch(() => ""));
    throw new RemoteError(`${url.host} answered ${status}${said && `: ${said}`}`, status);
  }

  async *pieces(response: IncomingMessage, maxBytes = ANSWER_MAX_BYTES): AsyncGenerator<Buffer> {
    let bytes = 0;
    try {
      for await (const piece of response as AsyncIterable<Buffer>) {
        if ((bytes += piece.length) > maxBytes) break;
        yield piece;
      }
    } catch {
      throw new RemoteError("the answer was cut off");
    }
    if (bytes > maxBytes)
      throw new RemoteError(`the answer is larger than ${maxBytes} bytes`, undefined, false);
  }

  async text(response: IncomingMessage, maxBytes?: number): Promise<string> {
    const pieces: Buffer[] = [];
    for await (const piece of this.pieces(response, maxBytes)) pieces.push(piece);
    return Buffer.concat(pieces).toString();
  }
}

function causeOf(error: unknown, signal: AbortSignal): string {
  if (signal.aborted) return "it did not answer in time";
  return messageOf(error instanceof AggregateError ? error.errors[0] : error);
}

/** The message in an error of XML or of JSON. */
function complaintIn(body: string): string {
  const found = [
    /<Code>([^<]*)/,
    /<Message>([^<\n]*)/,
    /"(?:message|detail|error)"\s*:\s*"((?:[^"\\]|\\.)*)"/,
  ];
  return found
    .flatMap((pattern) => pattern.exec(body)?.[1] ?? [])
    .join(": ")
    .replace(/\p{Cc}/gu, " ")
    .slice(0, COMPLAINT.chars);
}
