import { isIPv6 } from "node:net";
import { refusal } from "../../proto/wire/errors.js";
import { CLIENT_HEADER } from "../../proto/wire/request-id.js";
import type { ApiSettings } from "../../proto/wire/role.js";
import type { Carrier } from "../../proto/wire/carrier.js";
import { Buckets } from "./buckets.js";

const KEY_BURST_SECONDS = 2;
const FAILURE_BURST_SECONDS = 10;

/** Limits the rate of each key's calls, and of each address's failures. A valid key never pays for an address. */
export class Throttle {
  private readonly calls: Buckets;
  private readonly guesses: Buckets;
  /** A client that goes on with a revoked key, or none, is likelier to be honest, and may fail twice as often. */
  private readonly repeats: Buckets;

  constructor({ rateLimit, authFailureLimit }: Pick<ApiSettings, "rateLimit" | "authFailureLimit">) {
    this.calls = new Buckets(rateLimit, rateLimit * KEY_BURST_SECONDS);
    this.guesses = new Buckets(authFailureLimit, authFailureLimit * FAILURE_BURST_SECONDS);
    this.repeats = new Buckets(2 * authFailureLimit, 2 * authFailureLimit * FAILURE_BURST_SECONDS);
  }

  countCall(keyId: string): void {
    if (!this.calls.take(keyId)) throw tooOften(`this key may make ${this.calls.perSecond} calls a second`);
  }

  countFailure(client: string, secretHash: string): void {
    const attempt = `${client} ${secretHash}`;
    const isAllowed = (this.repeats.has(attempt) || this.guesses.take(client)) && this.repeats.take(attempt);
    if (!isAllowed) throw tooOften("too many calls from this address had a missing or invalid API key");
  }
}

export function tooOften(message: string): Error {
  const error = refusal("too_many_requests", message);
  error.metadata.set("retry-after", "1");
  return error;
}

/** Whom to hold a call without a key against. Only a gateway on this host is believed about its own client. */
export function clientOf(
  { socket: { remoteAddress = "", localAddress = "" } }: Carrier,
  header: Headers,
): string {
  const isLocal = remoteAddress === localAddress || /^(::ffff:)?127\./.test(remoteAddress);
  const address = ((isLocal && header.get(CLIENT_HEADER)) || remoteAddress)
    .slice(0, 64)
    .replace(/^::ffff:/, "");
  return isIPv6(address) ? network64(address) : address;
}

/** One subscriber has at least a /64. */
function network64(address: string): string {
  const [head = [], tail = []] = address.split("::").map((part) => (part === "" ? [] : part.split(":")));
  const groups = [...head, ...Array<string>(8 - head.length - tail.length).fill("0"), ...tail];
  return groups
    .slice(0, 4)
    .map((group) => parseInt(group, 16))
    .join(":");
}
