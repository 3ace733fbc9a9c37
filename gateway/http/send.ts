import { once } from "node:events";
import { STATUS_CODES } from "node:http";
import type { Duplex } from "node:stream";
import { reclaim } from "../../proto/wire/reclaim.js";
import { REQUEST_ID_HEADER } from "../../proto/wire/request-id.js";
import type { Dialect, ErrorAnswer } from "../dialect.js";
import { announcedBytes, endAfterBody } from "./body.js";
import type { Exchange } from "./exchange.js";
import { LINGER_MS } from "./limits.js";

const JSON_TYPE = "application/json; charset=utf-8";
const HEADERS_BY_STATUS: Record<number, object> = {
  401: { "www-authenticate": "Bearer" },
  429: { "retry-after": "1" },
  503: { "retry-after": "1" },
};

/** A tenant's HTML must never run as a page of this origin. */
export function attachmentHeaders(filename: string): Record<string, string> {
  // RFC 8187 escapes a few characters more than a URL does.
  const name = encodeURIComponent(filename).replace(
    /['()*]/g,
    (mark) => `%${mark.charCodeAt(0).toString(16)}`,
  );
  return {
    "content-type": "application/octet-stream",
    "content-disposition": `attachment; filename*=UTF-8''${name}`,
  };
}

/** Writes a piece of a streamed answer, and waits while the client is behind. */
export async function sendPiece(exchange: Exchange, piece: Uint8Array | string): Promise<void> {
  const { response, signal } = exchange;
  if (!response.write(piece)) await once(response, "drain", { signal });
  reclaim(piece.length);
}

export function sendError(exchange: Exchange, thrown: unknown, dialect: Dialect): void {
  const { request, response } = exchange;
  if (exchange.signal.aborted) return;
  const failure = exchange.fail(thrown);
  // Too late for a status. A broken connection keeps the client from taking a part for the whole.
  if (response.headersSent) return void response.destroy();

  const { status, body } = dialect.answerTo(failure, exchange.id, request.url);
  const text = JSON.stringify(body);
  const bodyIsUnread = announcedBytes(request) > 0 && !request.complete;
  response.writeHead(status, {
    ...HEADERS_BY_STATUS[status],
    ...failure.headers,
    ...(bodyIsUnread && { connection: "close" }),
    "content-type": JSON_TYPE,
    "content-length": Buffer.byteLength(text),
  });
  if (!bodyIsUnread) return void response.end(text);
  response.write(text);
  endAfterBody(exchange);
}

/** Answers on a connection that Node's HTTP server has given up on, and closes it. */
export function sendErrorOnSocket(socket: Duplex, { status, body }: ErrorAnswer, requestId: string): void {
  const text = JSON.stringify(body);
  const head = [
    `HTTP/1.1 ${status} ${STATUS_CODES[status]}`,
    `${REQUEST_ID_HEADER}: ${requestId}`,
    `content-type: ${JSON_TYPE}`,
    `content-length: ${Buffer.byteLength(text)}`,
    "connection: close",
  ];
  socket.end(`${head.join("\r\n")}\r\n\r\n${text}`);
  const giveUp = setTimeout(() => socket.destroy(), LINGER_MS);
  socket.once("close", () => clearTimeout(giveUp));
}
