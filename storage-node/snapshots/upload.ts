import { refusal } from "../../proto/wire/errors.js";
import { MiB } from "../../proto/wire/limits.js";
import type { Quota } from "../fs/volume.js";

/** An import holds one of a few places for jobs, so a sender that falls silent loses it. */
export const STALL_MS = 120_000;

export interface Piece {
  data: Uint8Array;
  last: boolean;
}

/** Room for a full namespace in a plain tar, with its headers. */
export function importMaxBytes(quota: Quota): number {
  return 2 * quota.bytes + 64 * MiB;
}

/** The bytes of an import. They end only if the sender said that they were complete. */
export async function* uploaded(
  pieces: AsyncIterable<Piece>,
  maxBytes: number,
  signal: AbortSignal,
): AsyncGenerator<Buffer> {
  const iterator = pieces[Symbol.asyncIterator]();
  for (let total = 0; ;) {
    const next = await inTime(iterator, signal);
    if (next.done) throw refusal("invalid_argument", "the import was cut off: no message had `last` set");
    const { data, last } = next.value;
    if ((total += data.length) > maxBytes) {
      throw refusal("too_large", `the archive is too large: an import holds at most ${maxBytes} bytes`);
    }
    yield Buffer.from(data.buffer, data.byteOffset, data.length);
    if (last) return;
  }
}

function inTime(pieces: AsyncIterator<Piece>, signal: AbortSignal): Promise<IteratorResult<Piece>> {
  signal.throwIfAborted();
  let timer: NodeJS.Timeout;
  let abort: () => void;
  return new Promise<IteratorResult<Piece>>((resolve, reject) => {
    timer = setTimeout(
      () => reject(refusal("timeout", `the import stalled for ${STALL_MS / 1000} s`)),
      STALL_MS,
    );
    signal.addEventListener("abort", (abort = () => reject(signal.reason as Error)));
    pieces.next().then(resolve, reject);
  }).finally(() => {
    clearTimeout(timer);
    signal.removeEventListener("abort", abort);
  });
}
