import { isUtf8 } from "node:buffer";
import { wideEncodingOf } from "./formats.js";

const WESTERN = "windows-1252";
/** Windows' pages have all of these, and punctuation where those have controls. */
const SUPERSETS: Record<string, string | undefined> = {
  "iso-8859-1": WESTERN,
  latin1: WESTERN,
  "us-ascii": WESTERN,
  "iso-8859-9": "windows-1254",
};
/** In the order of preference, where several read equally well. */
const CODE_PAGES = [1252, 1250, 1251, 1253, 1254, 1257, 1255, 1256].map((number) => `windows-${number}`);
/** The letters beyond ASCII of each language, or family of them. */
const ALPHABETS = [
  ...[
    "äöüß",
    "àâæçéèêëîïôœùûüÿ",
    "áéíóúüñ",
    "áàâãçéêíóôõú",
    "àèéìòù",
    "åäöé",
    "åæøé",
    "áéíóúýþæöð",
    "äöõüšž",
  ],
  ...[
    "ąćęłńóśźż",
    "áčďéěíňóřšťúůýžäľĺôŕ",
    "áéíóöőúüű",
    "čćđšž",
    "ăâîşţ",
    "çğıİöşüâ",
    "ąčęėįšųūž",
    "āčēģīķļņšūž",
  ],
];
const OTHER_SCRIPTS = /^(\p{sc=Cyrillic}+|\p{sc=Greek}+|\p{sc=Hebrew}+|\p{sc=Arabic}+)$/u;
const SAMPLE_BYTES = 65_536;

/** By its mark, or else as UTF-8, or else by the charset that it was given. Only then is there a guess, and a warning. */
export async function decode(
  bytes: Buffer,
  contentType: string,
  isHtml: boolean,
): Promise<{ text: string; warnings?: string[] }> {
  const wide = wideEncodingOf(bytes);
  if (!wide && isUtf8(bytes)) return { text: new TextDecoder().decode(bytes) };
  const { default: iconv } = await import("iconv-lite");
  const stated = [contentType, isHtml ? bytes.toString("latin1", 0, 4096) : ""]
    .map((text) => /charset=["']?([\w.:-]+)/i.exec(text)?.[1]?.toLowerCase())
    .find((name) => name && !/^utf-?8$/.test(name) && iconv.encodingExists(name));
  const known = wide ?? (stated && (SUPERSETS[stated] ?? stated));
  if (known) return { text: iconv.decode(bytes, known) };

  const lenient = new TextDecoder().decode(bytes);
  if (count(lenient, /\ufffd/g) < count(lenient, /[^\0-\x7f\ufffd]/g) / 3)
    return { text: lenient, warnings: ["it is UTF-8 with some damaged characters"] };
  const start = Math.max(0, bytes.findIndex((byte) => byte > 127) - 64);
  const sample = bytes.subarray(start, start + SAMPLE_BYTES);
  const [likeliest] = (await import("chardet")).default.analyse(sample);
  const ranked = CODE_PAGES.map((name) => ({ name, score: plausibility(iconv.decode(sample, name)) })).sort(
    (a, b) => b.score - a.score,
  );
  // Statistics need a long text, but only they tell the scripts and the multi-byte encodings apart.
  const name = likeliest?.name.toLowerCase() ?? "";
  const isAsian = /shift_jis|gb18030|big5|euc-/.test(name) && likeliest!.confidence > 50;
  const isAsGood =
    ranked.some((one) => one.name === name && one.score === ranked[0]!.score) && ranked[0]!.name !== WESTERN;
  const guess =
    isAsian || isAsGood || (name === "koi8-r" && likeliest!.confidence > 30) ? name : ranked[0]!.name;
  return {
    text: iconv.decode(bytes, guess),
    warnings: [`it was read as ${guess}; if that is wrong, add "; charset=NAME" to its content_type`],
  };
}

function count(text: string, pattern: RegExp): number {
  return text.match(pattern)?.length ?? 0;
}

/** How many of its words that are not ASCII could be words, with a little more for those of one language. */
function plausibility(text: string): number {
  const words = (text.match(/[\p{L}\p{M}\ufffd¡-¿]+/gu) ?? []).filter(
    (word) => /[^\0-\x7f]/.test(word) && /\p{L}|\ufffd/u.test(word),
  );
  const isSpelled = (word: string, letters: string): boolean =>
    [...word].every(
      (letter) => letter < "\x80" || letters.includes(letter) || letters.includes(letter.toLowerCase()),
    );
  const plain = words
    .map((word) => word.replace(/^[¡¿«£¥§°©]+|[»°²³®ªº]+$/g, ""))
    .filter((word) => !/\p{Ll}\p{Lu}/u.test(word));
  const latin = plain.filter((word) => /[a-z]/i.test(word));
  const bySome = latin.filter((word) => ALPHABETS.some((letters) => isSpelled(word, letters))).length;
  const byOne = Math.max(
    ...ALPHABETS.map((letters) => latin.filter((word) => isSpelled(word, letters)).length),
  );
  const foreign = plain.filter((word) => word.length > 1 && OTHER_SCRIPTS.test(word)).length;
  return bySome + foreign + (byOne + foreign) / 4 - (words.length - plain.length) - count(text, /\ufffd/g);
}
