import type { FastifyRequest } from "fastify";
import { CLIENT_HEADER, REQUEST_ID_HEADER, type LinkOptions } from "../../proto/wire/request-id.js";
import { exchangeOf } from "./exchange.js";
import { HttpRefusal } from "./failure.js";
import { FORWARDED_HEADER_MAX_BYTES } from "./limits.js";

const FORWARDED_HEADERS = ["authorization", "x-namespace"];

/** Options for a call made as the request's sender, whom the daemon judges. The call ends with the request. */
export function asCaller(request: Pick<FastifyRequest, "raw">): LinkOptions {
  const { id, signal } = exchangeOf(request.raw);
  const headers: Record<string, string> = {
    [REQUEST_ID_HEADER]: id,
    [CLIENT_HEADER]: request.raw.socket.remoteAddress ?? "",
  };
  for (const name of FORWARDED_HEADERS) {
    const value = request.raw.headers[name];
    if (typeof value !== "string") continue;
    if (value.length > FORWARDED_HEADER_MAX_BYTES) {
      const detail = `the ${name} header is longer than ${FORWARDED_HEADER_MAX_BYTES} bytes`;
      throw new HttpRefusal("headers_too_large", detail);
    }
    headers[name] = value;
  }
  return { headers, signal };
}
