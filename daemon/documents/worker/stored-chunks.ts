import type { Chunk } from "./analysis.js";

/** A document's chunks are a file in its namespace, with the JSON of one of these on each line. */
export interface StoredChunk extends Chunk {
  token_count?: number;
  /** Little-endian 32-bit floats, in base64. */
  embedding?: string;
}

export function encodeChunks(chunks: StoredChunk[]): Buffer {
  return Buffer.concat(chunks.map((chunk) => Buffer.from(`${JSON.stringify(chunk)}\n`)));
}

/** Only for bytes whose hash shows that they are as they were written. */
export function decodeChunks(bytes: Uint8Array, offset = 0, limit = Infinity): StoredChunk[] {
  const buffer = Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length);
  const chunks: StoredChunk[] = [];
  for (
    let start = 0, end, index = 0;
    chunks.length < limit && (end = buffer.indexOf("\n", start)) >= 0;
    start = end + 1
  )
    if (index++ >= offset) chunks.push(JSON.parse(buffer.toString("utf8", start, end)) as StoredChunk);
  return chunks;
}
