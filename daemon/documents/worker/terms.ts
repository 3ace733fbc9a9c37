export const WORD = /[\p{L}\p{N}][\p{L}\p{N}\p{M}]*/gu;

/** Scripts that put no space between words. */
const UNSPACED = /[\p{sc=Han}\p{sc=Hiragana}\p{sc=Katakana}\p{sc=Thai}]/gu;
const TERMS_MAX = 32;
const SNIPPET_CHARS = 240;
/** They are indexed, but searched for only when a query has nothing else. */
const STOP_WORDS = new Set(
  `a about an and any are as at be been but by can could did do does for from had has have how i if in into is it its of on or
  should so such than that the their then there these this those to was we were what when where which who why will with would`.split(
    /\s+/,
  ),
);

/** The text as the full-text index takes it. */
export function indexable(text: string): string {
  return text.normalize("NFKC").replace(UNSPACED, " $& ");
}

/** A query's terms, which hold only letters, digits and spaces. Those of an unspaced script go in pairs. */
export function termsOf(query: string): string[] {
  const words = (query.normalize("NFKC").toLowerCase().match(WORD) ?? []).flatMap((word) => {
    const parts = indexable(word).match(WORD) ?? [];
    return parts.length < 2 ? parts : parts.slice(1).map((part, index) => `${parts[index]} ${part}`);
  });
  const telling = words.filter((word) => !STOP_WORDS.has(word));
  return [...new Set(telling.length > 0 ? telling : words)].slice(0, TERMS_MAX);
}

/** The stretch of a passage that has the most of the terms, going by how they begin. */
export function snippetOf(passage: string, terms: string[]): string {
  const text = passage
    .replace(/^(#+ |\|( --- \|)+$)/gm, "")
    .replace(/\|\s+\|/g, "|")
    .replace(/\s+/g, " ");
  const stems = terms.map((term) => term.replace(" ", "").slice(0, Math.max(4, term.length - 3)));
  const starts = [
    0,
    ...Array.from(text.matchAll(/[.!?:|。] ?/g), ({ index, 0: mark }) => index + mark.length),
  ];
  const scored = starts.map((start) => {
    const window = text.slice(start, start + SNIPPET_CHARS).toLowerCase();
    return { start, score: stems.filter((stem) => window.includes(stem)).length };
  });
  const { start } = scored.sort((a, b) => b.score - a.score)[0]!;
  const cut = text.slice(start, start + SNIPPET_CHARS);
  return start + SNIPPET_CHARS < text.length ? `${cut.replace(/ \S{0,30}$|[\ud800-\udbff]$/, "")}…` : cut;
}
