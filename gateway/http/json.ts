import { messageOf } from "../../proto/wire/message.js";
import { HttpRefusal } from "./failure.js";
import { JSON_MAX_VALUES } from "./limits.js";

// Each drops a leading byte-order mark, and throws where it would otherwise put U+FFFD.
const UTF8 = new TextDecoder("utf-8", { fatal: true });
const UTF16_BY_MARK = new Map([
  [0xfffe, "utf-16le"],
  [0xfeff, "utf-16be"],
]);

const [QUOTE, BACKSLASH, COMMA, BRACKET, BRACE] = Buffer.from('"\\,[{');

/** Parses UTF-8, or UTF-16 with a byte-order mark as Windows PowerShell saves it. No text gives undefined. */
export function parseJson(bytes: Buffer): unknown {
  const text = decodeText(bytes);
  if (text.trim() === "") return undefined;
  if (text.length > JSON_MAX_VALUES && countValues(text) > JSON_MAX_VALUES) {
    throw new HttpRefusal("too_large", `the body holds more than ${JSON_MAX_VALUES} JSON values`);
  }
  try {
    return JSON.parse(text);
  } catch (error) {
    throw new HttpRefusal("malformed_json", `the body is not valid JSON: ${messageOf(error)}`);
  }
}

function decodeText(bytes: Buffer): string {
  const utf16 = bytes.length >= 2 ? UTF16_BY_MARK.get(bytes.readUInt16BE()) : undefined;
  try {
    return (utf16 ? new TextDecoder(utf16, { fatal: true }) : UTF8).decode(bytes);
  } catch {
    throw new HttpRefusal("malformed_json", `the body is not valid ${utf16 ? "UTF-16" : "UTF-8"}`);
  }
}

/** Near enough for a limit: the commas and opening brackets outside strings. */
function countValues(text: string): number {
  let count = 0;
  let inString = false;
  for (let at = 0; at < text.length; at++) {
    const code = text.charCodeAt(at);
    if (code === QUOTE) inString = !inString;
    else if (inString && code === BACKSLASH) at++;
    else if (!inString && (code === COMMA || code === BRACKET || code === BRACE)) count++;
  }
  return count;
}
