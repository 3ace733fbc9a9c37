import { ArchiveError } from "./member.js";

const NOTHING = Buffer.alloc(0);

/** A stream of pieces of any size, read in the sizes that a format needs. */
export class Input {
  /** How many bytes have been taken. */
  position = 0;
  private rest: Buffer = NOTHING;

  constructor(private readonly pieces: AsyncIterator<Buffer>) {}

  /** Up to `length` bytes, and fewer only at the end. They stay to be read. */
  async peek(length: number): Promise<Buffer> {
    if (this.rest.length >= length) return this.rest.subarray(0, length);
    const parts = this.rest.length > 0 ? [this.rest] : [];
    for (let held = this.rest.length; held < length;) {
      const next = await this.pieces.next();
      if (next.done) break;
      if (next.value.length > 0) parts.push(next.value);
      held += next.value.length;
    }
    this.rest = parts.length === 1 ? parts[0]! : Buffer.concat(parts);
    return this.rest.subarray(0, length);
  }

  async read(length: number): Promise<Buffer> {
    if (this.rest.length < length && (await this.peek(length)).length < length) {
      throw new ArchiveError("the archive is truncated");
    }
    const data = this.rest.subarray(0, length);
    this.rest = this.rest.subarray(length);
    this.position += length;
    return data;
  }

  /** All that has not been read. */
  async *remainder(): AsyncGenerator<Buffer> {
    while ((await this.peek(1)).length > 0) yield await this.read(this.rest.length);
  }
}

export function isZeros(data: Buffer): boolean {
  return data.length === 0 || (data[0] === 0 && data.subarray(1).equals(data.subarray(0, -1)));
}
