import { PIECE_BYTES } from "../../proto/wire/limits.js";
import { reclaim } from "../../proto/wire/reclaim.js";
import type { OutputSink, StreamName } from "../sandbox/sandbox.js";

/** Besides the limit on bytes, since a command may write them one at a time. */
const MAX_PIECES = 64;

export interface OutputPiece {
  stream: StreamName;
  data: Buffer;
}

/** Holds a command's output for a streaming caller, and tells the command to wait when it is full. */
export class OutputQueue {
  private readonly pieces: OutputPiece[] = [];
  private bytes = 0;
  private isEnded = false;
  private wake?: () => void;

  readonly sink: OutputSink = (stream, data) => {
    this.pieces.push({ stream, data: Buffer.from(data) });
    this.bytes += data.length;
    this.wake?.();
    return this.bytes < PIECE_BYTES && this.pieces.length < MAX_PIECES;
  };

  end(): void {
    this.isEnded = true;
    this.wake?.();
  }

  /** Every piece in order, until `end`. Calls `resume` whenever it has run out. */
  async *read(resume: () => void): AsyncGenerator<OutputPiece> {
    for (;;) {
      const piece = this.pieces.shift();
      if (piece) {
        this.bytes -= piece.data.length;
        reclaim(piece.data.length);
        yield piece;
      } else if (this.isEnded) {
        return;
      } else {
        await new Promise<void>((wake) => {
          this.wake = wake;
          resume();
        });
      }
    }
  }
}
