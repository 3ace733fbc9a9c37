import { KiB, MiB } from "../../proto/wire/limits.js";

export const MAX_CONNECTIONS = 4096;

/** The request line and all headers: room for the longest path with every byte percent-encoded, and a cursor. */
export const HEAD_MAX_BYTES = 32 * KiB;
/** Keeps what is passed on well inside the daemon's own limit on headers. */
export const FORWARDED_HEADER_MAX_BYTES = 4 * KiB;

/** The limit of a JSON route that sets none, and all that is buffered before the daemon has seen the key. */
export const SMALL_JSON_BYTES = 64 * KiB;
/** All larger JSON bodies that are in memory at one time. */
export const JSON_BUDGET_BYTES = 256 * MiB;
/** A parsed value takes tens of times the memory of its text, so a limit in bytes is not enough. */
export const JSON_MAX_VALUES = 100_000;

export const HEADERS_TIMEOUT_MS = 30_000;
/** For receiving a whole request: the largest upload at half a megabit a second. */
export const REQUEST_TIMEOUT_MS = 30 * 60_000;
/**
 * For a client that stops sending its body or reading ours; Node takes up to two periods to notice the second.
 * Waiting for the daemon is no stall.
 */
export const STALL_TIMEOUT_MS = 60_000;
/** Between requests. Longer than the minute for which common load balancers keep a connection. */
export const IDLE_TIMEOUT_MS = 75_000;
/** How long the rest of a refused request is read and dropped. */
export const LINGER_MS = 30_000;

/** The largest JSON body that can hold this much text: a byte escapes to six at worst, as in `\u0000`. */
export function jsonBytesFor(textBytes: number): number {
  return 6 * textBytes + SMALL_JSON_BYTES;
}
