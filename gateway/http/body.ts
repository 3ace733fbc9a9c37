import type { IncomingMessage } from "node:http";
import { finished } from "node:stream";
import { refusal } from "../../proto/wire/errors.js";
import { reclaim } from "../../proto/wire/reclaim.js";
import type { Exchange } from "./exchange.js";
import { LINGER_MS } from "./limits.js";

/** The length that the request announces: Infinity when it comes in chunks. */
export function announcedBytes(request: IncomingMessage): number {
  if (request.headers["transfer-encoding"] !== undefined) return Infinity;
  return Number(request.headers["content-length"] ?? 0);
}

export interface BodyPiece {
  data: Buffer;
  /** The body ended, and arrived whole. */
  last: boolean;
}

export interface BodyLimits {
  maxBytes: number;
  pieceBytes: number;
}

/**
 * The body in pieces of one size, however finely the client cuts it, read as fast as they are taken.
 * A body announced as too large is refused by this call, before any of it is read.
 */
export function readBody(exchange: Exchange, limits: BodyLimits): AsyncGenerator<BodyPiece> {
  const announced = announcedBytes(exchange.request);
  if (announced !== Infinity) checkSize(announced, limits);
  return pieces(exchange, { ...limits, pieceBytes: Math.min(limits.pieceBytes, announced) });
}

async function* pieces(exchange: Exchange, limits: BodyLimits): AsyncGenerator<BodyPiece> {
  let piece = Buffer.allocUnsafe(limits.pieceBytes);
  let filled = 0;
  let total = 0;
  for await (const chunk of chunks(exchange)) {
    checkSize((total += chunk.length), limits);
    for (let copied = 0; copied < chunk.length;) {
      if (filled === piece.length) {
        yield { data: piece, last: false };
        reclaim(filled);
        piece = Buffer.allocUnsafe(limits.pieceBytes);
        filled = 0;
      }
      const count = chunk.copy(piece, filled, copied);
      filled += count;
      copied += count;
    }
  }
  yield { data: piece.subarray(0, filled), last: true };
}

async function* chunks(exchange: Exchange): AsyncGenerator<Buffer> {
  if (exchange.awaitsContinue) exchange.response.writeContinue();
  try {
    // The connection must outlive a reader that gives up, to carry the refusal.
    yield* exchange.request.iterator({ destroyOnReturn: false });
  } catch (cause) {
    throw refusal("canceled", "the request's body was cut off", cause);
  }
}

function checkSize(bytes: number, { maxBytes }: BodyLimits): void {
  if (bytes > maxBytes) throw refusal("too_large", `the request's body is larger than ${maxBytes} bytes`);
}

/**
 * Drops the rest of the body, then ends the answer. Closing a socket with unread data resets it, and a client
 * that reads only after it has sent everything would never see the status.
 */
export function endAfterBody(exchange: Exchange): void {
  const { request, response } = exchange;
  const giveUp = setTimeout(() => response.destroy(), LINGER_MS);
  exchange.onEnd(() => clearTimeout(giveUp));
  finished(request, () => response.end());
  request.removeAllListeners("readable");
  request.on("data", (chunk: Buffer) => reclaim(chunk.length)).resume();
}
