import type { IncomingMessage } from "node:http";
import { httpUrl } from "../../proto/wire/address.js";
import { refusal } from "../../proto/wire/errors.js";

/**
 * A request's target in the form that the router decodes faithfully. Left alone, it would end the name at a raw
 * `#`, keep a query's broken escape as text, and read raw UTF-8 as Latin-1 where Node lets that through: each
 * time another file.
 */
export function normalizeUrl(target: string): string {
  const url = target.replace(/[#\x80-\xff]/g, (byte) => `%${byte.charCodeAt(0).toString(16)}`);
  try {
    decodeURIComponent(url);
  } catch {
    throw refusal("invalid_argument", "the URL is not percent-encoded UTF-8; a literal % is written %25");
  }
  return url;
}

/** Where a request was sent, as its sender sees it. It goes back to that sender alone, so a false one misleads no other. */
export function originOf({ headers, socket }: IncomingMessage): string {
  const first = (name: string): string | undefined => headers[name]?.toString().split(",")[0]!.trim();
  const [host, isTls] = [first("x-forwarded-host") ?? first("host") ?? "", "encrypted" in socket];
  if (!/^([\w.-]+|\[[\da-f:.]+\])(:\d+)?$/i.test(host))
    return httpUrl(socket.localAddress ?? "", socket.localPort ?? 80, isTls);
  return `${isTls || first("x-forwarded-proto") === "https" ? "https" : "http"}://${host}`;
}
