import type { Transform } from "node:stream";
import { createGunzip, createGzip } from "node:zlib";
import { PIECE_BYTES } from "../../../proto/wire/limits.js";
import { reclaim } from "../../../proto/wire/reclaim.js";
import { codeOf } from "../../store/errno.js";
import { isHeader, RECORD_BYTES } from "./header.js";
import { Input, isZeros } from "./input.js";
import { ArchiveError } from "./member.js";

type Pieces = AsyncIterable<Buffer> | Buffer[];

/** The fastest: a caller waits for each snapshot, and most are never read. */
const LEVEL = 1;

/** What people send in place of a tarball, by its first bytes in hex. */
const OTHER_FORMATS = Object.entries({
  "504b": "a zip archive",
  fd377a585a00: "compressed with xz",
  "425a68": "compressed with bzip2",
  "28b52ffd": "compressed with zstd",
  "04224d18": "compressed with lz4",
  "377abcaf271c": "a 7z archive",
  "52617221": "a RAR archive",
  "1f8b": "gzipped twice",
  "2d2d": "a multipart form",
});

export async function* gzip(pieces: Pieces): AsyncGenerator<Buffer> {
  yield* through(createGzip({ level: LEVEL, chunkSize: PIECE_BYTES }), pieces);
}

/** The tar in a `.tar` or a `.tar.gz`. Anything else is refused by its name. */
export async function* plainTar(pieces: AsyncIterable<Buffer>): AsyncGenerator<Buffer> {
  const outer = new Input(pieces[Symbol.asyncIterator]());
  const first = await outer.peek(RECORD_BYTES);
  const isGzip = !isHeader(first) && first.toString("hex", 0, 2) === "1f8b";
  const content = isGzip ? gunzip(outer.remainder()) : outer.remainder();
  try {
    const inner = new Input(content);
    requireTar(await inner.peek(RECORD_BYTES));
    yield* inner.remainder();
  } finally {
    await content.return(undefined);
  }
}

function requireTar(first: Buffer): void {
  if (first.length === 0) throw new ArchiveError("it is empty, not a .tar or .tar.gz");
  if (isHeader(first) || isZeros(first) || first.toString("latin1", 257, 262) === "ustar") return;
  const start = first.toString("hex", 0, 8);
  const [, format] = OTHER_FORMATS.find(([magic]) => start.startsWith(magic)) ?? [];
  if (format) throw new ArchiveError(`it is ${format}, not a .tar or .tar.gz`);
  throw new ArchiveError(
    "it is not a .tar or .tar.gz, or its first header is truncated or fails its checksum",
  );
}

async function* gunzip(pieces: AsyncIterable<Buffer>): AsyncGenerator<Buffer> {
  try {
    yield* through(createGunzip({ chunkSize: PIECE_BYTES }), pieces);
  } catch (error) {
    if (codeOf(error) === "Z_BUF_ERROR") throw new ArchiveError("the gzip stream is truncated");
    if (codeOf(error) !== "Z_DATA_ERROR") throw error;
    throw new ArchiveError(`the gzip stream is damaged or fails its checksum (${(error as Error).message})`);
  }
}

/**
 * Runs pieces through zlib, which works on one in the thread pool while the next is being made. Unlike a pipeline,
 * this hands over all output before an error, and leaves nothing reading from `pieces` once it has returned.
 */
async function* through(stream: Transform, pieces: Pieces): AsyncGenerator<Buffer> {
  let wake = (): void => {};
  let isBusy = false;
  for (const event of ["readable", "end", "error"]) stream.on(event, () => wake());

  async function* output(): AsyncGenerator<Buffer> {
    for (;;) {
      const piece = stream.read() as Buffer | null;
      if (piece) yield piece;
      else if (stream.errored) throw stream.errored;
      else if (!isBusy || stream.readableEnded) return;
      else await new Promise<void>((resolve) => (wake = resolve));
      reclaim(piece?.length ?? 0);
    }
  }

  try {
    for await (const piece of pieces) {
      yield* output();
      reclaim(piece.length);
      // zlib ends by itself at the zeros with which bsdtar pads a gzip stream.
      if (stream.readableEnded) continue;
      isBusy = true;
      stream.write(piece, () => {
        isBusy = false;
        wake();
      });
    }
    yield* output();
    isBusy = true;
    stream.end();
    yield* output();
  } finally {
    stream.destroy();
  }
}
