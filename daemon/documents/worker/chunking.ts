export const STRATEGIES = ["recursive", "paragraph", "sentence"] as const;

export interface Chunking {
  strategy: (typeof STRATEGIES)[number];
  /** In characters. */
  chunk_size: number;
  chunk_overlap: number;
}

export type Span = [start: number, end: number];

const PARAGRAPH = /\n\n+/g;
const SENTENCE = /[.!?]["')\]]*\s+|[。！？]|\n\n+|\n(?=[-|#*]|\d+\. )/g;
const FINER = [/\n/g, /\s+/g];

/**
 * Cuts a text into spans of at most `chunk_size`.
 *   recursive  fills each one, and breaks at the coarsest boundary that lets the parts fit
 *   sentence   fills each one with whole sentences
 *   paragraph  gives each paragraph its own, with any heading above it
 */
export function spansOf(
  text: string,
  { strategy, chunk_size: size, chunk_overlap: overlap }: Chunking,
): Span[] {
  const fitted = (span: Span, [boundary, ...finer]: RegExp[]): Span[] => {
    if (span[1] - span[0] <= size) return [span];
    return boundary
      ? split(text, span, boundary).flatMap((part) => fitted(part, finer))
      : sliced(text, span, size);
  };
  const whole: Span = [0, text.length];
  const within = (span: Span, boundaries: RegExp[]): Span[] =>
    packed(fitted(span, boundaries), size, overlap);
  const spans =
    strategy === "paragraph"
      ? paragraphsOf(text).flatMap((span) => within(span, [SENTENCE, ...FINER]))
      : within(whole, [...(strategy === "recursive" ? [PARAGRAPH] : []), SENTENCE, ...FINER]);
  return spans.filter(([start, end]) => /\S/.test(text.slice(start, end)));
}

/** Each part keeps the boundary that ends it. */
function split(text: string, [start, end]: Span, boundary: RegExp): Span[] {
  const ends = Array.from(
    text.slice(start, end).matchAll(boundary),
    (match) => start + match.index + match[0].length,
  );
  if (ends.at(-1) !== end) ends.push(end);
  return ends.map((at, index) => [ends[index - 1] ?? start, at]);
}

function sliced(text: string, [start, end]: Span, size: number): Span[] {
  const spans: Span[] = [];
  for (let at = start; at < end; at = spans.at(-1)![1]) {
    const cut = Math.min(at + size, end);
    spans.push([at, cut < end && text.codePointAt(cut - 1)! > 0xffff ? cut - 1 : cut]);
  }
  return spans;
}

function paragraphsOf(text: string): Span[] {
  const spans: Span[] = [];
  let isHeaded = false;
  for (const [start, end] of split(text, [0, text.length], PARAGRAPH)) {
    spans.push([isHeaded ? spans.pop()![0] : start, end]);
    isHeaded = /^#+ .*\n*$/.test(text.slice(start, end));
  }
  return spans;
}

/** The next span starts with as many of this one's last parts as fit in the overlap. */
function packed(parts: Span[], size: number, overlap: number): Span[] {
  const spans: Span[] = [];
  for (let first = 0; first < parts.length;) {
    let last = first;
    while (last + 1 < parts.length && parts[last + 1]![1] - parts[first]![0] <= size) last++;
    const end = parts[last]![1];
    spans.push([parts[first]![0], end]);
    const next = parts[last + 1];
    if (!next) break;
    let start = last + 1;
    while (
      start - 1 > first &&
      end - parts[start - 1]![0] <= overlap &&
      next[1] - parts[start - 1]![0] <= size
    )
      start--;
    first = start;
  }
  return spans;
}
