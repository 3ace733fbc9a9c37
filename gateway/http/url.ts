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
