import { createHash, randomUUID } from "node:crypto";
import { open, unlink } from "node:fs/promises";
import { FILE_PIECE_BYTES, UPLOAD_MAX_BYTES } from "../../../../proto/wire/limits.js";
import { reclaim } from "../../../../proto/wire/reclaim.js";
import { DIRECTORY } from "../../protocol.js";
import { requireRoom } from "../catalog/database.js";
import { tooLarge } from "./shelf.js";

export interface Spooled {
  sha256: string;
  /** Can be read once. */
  content: AsyncIterable<Uint8Array>;
}

/** Gathers a file on the disk, with no name, until it is whole and it is known where it goes. */
export async function spooling<T>(
  pieces: AsyncIterable<Uint8Array>,
  use: (spooled: Spooled) => Promise<T>,
): Promise<T> {
  const path = `${DIRECTORY}/spool-${randomUUID()}`;
  const file = await open(path, "wx+", 0o600);
  try {
    await unlink(path);
    const hash = createHash("sha256");
    let size = 0;
    for await (const piece of pieces) {
      if ((size += piece.length) > UPLOAD_MAX_BYTES) throw tooLarge();
      requireRoom();
      hash.update(piece);
      await file.appendFile(piece);
      reclaim(piece.length);
    }
    async function* content(): AsyncGenerator<Uint8Array> {
      for (let position = 0; position < size; position += FILE_PIECE_BYTES) {
        const { buffer, bytesRead } = await file.read({
          buffer: Buffer.allocUnsafe(Math.min(FILE_PIECE_BYTES, size)),
          position,
        });
        reclaim(bytesRead);
        yield buffer.subarray(0, bytesRead);
      }
    }
    return await use({ sha256: hash.digest("hex"), content: content() });
  } finally {
    await file.close();
  }
}
