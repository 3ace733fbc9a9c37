import { refusal } from "../../proto/wire/errors.js";
import { readBody } from "./body.js";
import type { Exchange } from "./exchange.js";
import { parseJson } from "./json.js";
import { JSON_BUDGET_BYTES, SMALL_JSON_BYTES } from "./limits.js";

let bufferedBytes = 0;

/**
 * Reads a body as JSON, whatever its content type. `checkKey` is awaited before more than a small body is
 * kept, so that only a caller whom the daemon knows can fill memory.
 */
export async function readJsonBody(
  exchange: Exchange,
  maxBytes: number,
  checkKey: () => Promise<unknown>,
): Promise<unknown> {
  const pieces: Buffer[] = [];
  let chargedBytes = 0;
  for await (const { data, last } of readBody(exchange, { maxBytes, pieceBytes: SMALL_JSON_BYTES })) {
    if (pieces.length === 0) {
      if (last) return parseJson(data);
      await checkKey();
      // Copies of the body live on in the call to the daemon, so the charge lasts as long as the request.
      exchange.onEnd(() => (bufferedBytes -= chargedBytes));
    }
    exchange.signal.throwIfAborted();
    if (bufferedBytes + data.length > JSON_BUDGET_BYTES) {
      bufferedBytes -= chargedBytes;
      chargedBytes = 0;
      throw refusal("too_many_requests", "too many large JSON bodies are being received; try again");
    }
    bufferedBytes += data.length;
    chargedBytes += data.length;
    pieces.push(data);
  }
  return parseJson(Buffer.concat(pieces));
}
