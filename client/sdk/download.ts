import type { Connection } from "./connection.js";
import { TroveError } from "./errors.js";
import { fileRoute } from "./paths.js";
import type { Download, ReadOptions } from "./types.js";

export function openFile(
  connection: Connection,
  path: string,
  options: ReadOptions,
  headers = {},
): Promise<Response> {
  return connection.open(fileRoute(path), {
    query: { checkpoint: options.checkpoint },
    signal: options.signal,
    headers,
  });
}

export const sizeOf = (response: Response): number => Number(response.headers.get("x-trove-size"));
export const isCut = (response: Response): boolean => response.headers.has("x-trove-truncated");

/** One answer holds at most 100 MiB, so a larger file takes several. */
export async function download(
  connection: Connection,
  path: string,
  options: ReadOptions,
): Promise<Download> {
  const first = await openFile(connection, path, options);
  async function* pieces(): AsyncGenerator<Uint8Array> {
    let offset = 0;
    for (let response = first; ;) {
      for await (const piece of connection.pieces(response, options.signal)) {
        offset += piece.length;
        yield piece;
      }
      if (!isCut(response)) return;
      const rest = { range: `bytes=${offset}-`, "if-range": first.headers.get("etag") ?? "" };
      response = await openFile(connection, path, options, rest);
      if (response.status === 206) continue;
      await response.body?.cancel();
      throw new TroveError(`${path} changed while it was downloaded`, 409, { code: "conflict" });
    }
  }
  return Object.assign(pieces(), { size_bytes: sizeOf(first) });
}

export async function concat(pieces: AsyncIterable<Uint8Array>): Promise<Uint8Array> {
  const all: Uint8Array[] = [];
  for await (const piece of pieces) all.push(piece);
  const whole = new Uint8Array(all.reduce((sum, piece) => sum + piece.length, 0));
  all.reduce((offset, piece) => (whole.set(piece, offset), offset + piece.length), 0);
  return whole;
}

/** Nothing if the bytes are not UTF-8. */
export function textOf(bytes: Uint8Array): string | undefined {
  try {
    return new TextDecoder("utf-8", { fatal: true, ignoreBOM: true }).decode(bytes);
  } catch (error) {
    if (error instanceof TypeError) return undefined;
    throw error;
  }
}
