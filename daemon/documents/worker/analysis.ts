import { francAll } from "franc-min";
import { spansOf, type Chunking } from "./chunking.js";
import { WORD } from "./terms.js";

export interface Chunk {
  text: string;
  start_page: number;
  end_page: number;
}

export interface Analysis {
  wordCount: number;
  characterCount: number;
  termCount: number;
  language: { code: string; name: string; confidence: number } | null;
}

const LANGUAGE_SAMPLE_CHARS = 2048;

/** `pageStarts` are offsets in the text. */
export function chunksOf(text: string, pageStarts: number[], chunking: Chunking): Chunk[] {
  const pageAt = (offset: number): number => pageStarts.findLastIndex((start) => start <= offset) + 1 || 1;
  return spansOf(text, chunking).map(([start, end]) => {
    const kept = text.slice(start, end).trimEnd();
    return { text: kept.trimStart(), start_page: pageAt(start), end_page: pageAt(start + kept.length - 1) };
  });
}

export function analyse(text: string): Analysis {
  const words = text.toLowerCase().match(WORD) ?? [];
  return {
    wordCount: words.length,
    characterCount: text.length,
    termCount: new Set(words).size,
    language: languageOf(text),
  };
}

/** The confidence grows with the lead over the next likeliest language. */
function languageOf(text: string): Analysis["language"] {
  const [[best = "und"] = [], [, second = 0] = []] = francAll(text.slice(0, LANGUAGE_SAMPLE_CHARS), {
    minLength: 40,
  });
  if (best === "und") return null;
  const code = Intl.getCanonicalLocales(best)[0]!;
  const name = new Intl.DisplayNames("en", { type: "language" }).of(code) ?? code;
  return { code, name, confidence: Math.round(100 * Math.min(1, 0.5 + 3 * (1 - second))) / 100 };
}
