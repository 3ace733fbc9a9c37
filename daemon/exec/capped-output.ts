const EMPTY = Buffer.alloc(0);
const MAX_CONTINUATION_BYTES = 3;

/** Keeps a stream whole up to `maxBytes`, and past that its first and last halves. */
export class CappedOutput {
  /** Grows up to `maxBytes`. From then on, the part after the head is a ring. */
  private kept = EMPTY;
  private totalBytes = 0;
  private readonly headBytes: number;
  private readonly tailBytes: number;

  constructor(private readonly maxBytes: number) {
    this.headBytes = Math.floor(maxBytes / 2);
    this.tailBytes = maxBytes - this.headBytes;
  }

  get isTruncated(): boolean {
    return this.totalBytes > this.maxBytes;
  }

  /** Copies what it keeps. */
  append(data: Buffer): void {
    this.reserve(Math.min(this.totalBytes + data.length, this.maxBytes));
    for (let offset = 0; offset < data.length;) {
      const copied = data.copy(this.kept, this.nextPosition(), offset);
      offset += copied;
      this.totalBytes += copied;
    }
  }

  /** The cut falls between characters, so valid UTF-8 stays valid. */
  bytes(): Buffer {
    if (!this.isTruncated) return this.kept.subarray(0, this.totalBytes);
    const oldest = this.nextPosition();
    const tail = Buffer.concat([this.kept.subarray(oldest), this.kept.subarray(this.headBytes, oldest)]);
    return Buffer.concat([withoutCutEnd(this.kept.subarray(0, this.headBytes)), withoutCutStart(tail)]);
  }

  private nextPosition(): number {
    if (this.totalBytes < this.headBytes) return this.totalBytes;
    return this.headBytes + ((this.totalBytes - this.headBytes) % this.tailBytes);
  }

  private reserve(bytes: number): void {
    if (bytes <= this.kept.length) return;
    const larger = Buffer.allocUnsafe(Math.min(Math.max(bytes, this.kept.length * 2), this.maxBytes));
    this.kept.copy(larger);
    this.kept = larger;
  }
}

function isContinuation(byte = 0): boolean {
  return (byte & 0xc0) === 0x80;
}

function withoutCutStart(bytes: Buffer): Buffer {
  let start = 0;
  while (start < MAX_CONTINUATION_BYTES && isContinuation(bytes[start])) start++;
  return bytes.subarray(start);
}

function withoutCutEnd(bytes: Buffer): Buffer {
  let start = bytes.length - 1;
  while (bytes.length - start < MAX_CONTINUATION_BYTES && isContinuation(bytes[start])) start--;
  const lead = bytes[start] ?? 0;
  const characterBytes = lead >= 0xf0 ? 4 : lead >= 0xe0 ? 3 : lead >= 0xc0 ? 2 : 1;
  return start + characterBytes > bytes.length ? bytes.subarray(0, start) : bytes;
}
