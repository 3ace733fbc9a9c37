import { LIMITS, type Output } from "./protocol.js";

type Stream = Output["pieces"][number][0];

const PIECES_MAX = 8192;
/** Small writes are joined up to this size. */
const JOIN_BYTES = 4096;

/** The end of a process's output, and its start for the events. A cursor counts all bytes ever written. */
export class KeptOutput {
  cursor = 0;
  readonly heads = { stdout: Buffer.alloc(0), stderr: Buffer.alloc(0) };
  private readonly pieces: { stream: Stream; data: Buffer }[] = [];
  private start = 0;

  /** `data` is good only during the call. */
  add(stream: Stream, data: Buffer): void {
    const { heads, pieces } = this;
    const room = LIMITS.previewBytes - heads[stream].length;
    if (room > 0) heads[stream] = Buffer.concat([heads[stream], data.subarray(0, room)]);
    const last = pieces.at(-1);
    if (last?.stream === stream && last.data.length < JOIN_BYTES)
      last.data = Buffer.concat([last.data, data]);
    else pieces.push({ stream, data: Buffer.from(data) });
    this.cursor += data.length;
    for (
      let excess;
      (excess = this.cursor - this.start - LIMITS.outputBytes) > 0 || pieces.length > PIECES_MAX;
    ) {
      const first = pieces[0]!;
      const dropped = excess > 0 ? Math.min(excess, first.data.length) : first.data.length;
      this.start += dropped;
      if ((first.data = first.data.subarray(dropped)).length === 0) pieces.shift();
    }
  }

  since(cursor: number): Output {
    const pieces: Output["pieces"] = [];
    let at = this.start;
    for (const { stream, data } of this.pieces) {
      if (at + data.length > cursor) pieces.push([stream, data.toString("base64", Math.max(0, cursor - at))]);
      at += data.length;
    }
    return { pieces, cursor: this.cursor, isCut: cursor < this.start };
  }
}
