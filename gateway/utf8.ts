import { isUtf8 } from "node:buffer";

/** The length of `bytes` without a character that is cut off at their end. */
export function wholeLength(bytes: Uint8Array): number {
  for (let back = 1; back <= 3; back++) {
    const byte = bytes[bytes.length - back];
    if (byte === undefined || byte < 0x80 || byte > 0xf4) break;
    if (byte < 0xc0) continue;
    const needed = byte >= 0xf0 ? 4 : byte >= 0xe0 ? 3 : 2;
    return back < needed ? bytes.length - back : bytes.length;
  }
  return bytes.length;
}

export interface Decoded {
  /** With U+FFFD for bytes that are not UTF-8. A byte-order mark is kept. */
  text: string;
  /** The exact bytes, only when `text` has lost some. */
  base64?: string;
}

export function decode(bytes: Uint8Array): Decoded {
  const buffer = Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length);
  return { text: buffer.toString(), base64: isUtf8(buffer) ? undefined : buffer.toString("base64") };
}

/** Moves the cuts between a stream's chunks so that none falls inside a character. */
export class CharacterJoiner {
  private held: Uint8Array = new Uint8Array();

  push(chunk: Uint8Array): Uint8Array {
    const bytes = this.held.length > 0 ? Buffer.concat([this.held, chunk]) : chunk;
    const length = wholeLength(bytes);
    this.held = Uint8Array.from(bytes.subarray(length));
    return bytes.subarray(0, length);
  }

  /** The start of a character that the stream ended without finishing. */
  rest(): Uint8Array {
    return this.held;
  }
}
