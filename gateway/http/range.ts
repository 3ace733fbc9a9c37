/** A range as DownloadFile takes it, which needs no knowledge of the file's size. */
export interface WantedRange {
  /** Negative counts back from the end. */
  offset: number;
  /** Infinity for all that follows. */
  length: number;
}

export interface ByteSpan {
  start: number;
  length: number;
}

/** One range of bytes. Anything else, such as several ranges, is ignored, as RFC 9110 allows. */
export function parseRange(header: string | undefined): WantedRange | undefined {
  const [, first, last] = /^bytes=\s*(\d*)-(\d*)$/i.exec(header ?? "") ?? [];
  const position = (digits: string): number => Math.min(Number(digits), Number.MAX_SAFE_INTEGER);
  if (!first) return last ? { offset: -position(last), length: position(last) } : undefined;
  const length = last ? position(last) - position(first) + 1 : Infinity;
  return length > 0 ? { offset: position(first), length } : undefined;
}

/** The part of a file of this size that the range covers. It is empty when the range cannot be satisfied. */
export function resolveRange({ offset, length }: WantedRange, size: number): ByteSpan {
  const start = offset < 0 ? Math.max(size + offset, 0) : Math.min(offset, size);
  return { start, length: Math.min(length, size - start) };
}
