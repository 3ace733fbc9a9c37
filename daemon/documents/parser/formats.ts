import { JobFailure } from "../failure.js";

export const NAMES = {
  pdf: "a PDF",
  image: "an image",
  docx: "a Word document",
  xlsx: "an Excel workbook",
  xls: "an Excel 97 workbook",
  ods: "an OpenDocument spreadsheet",
  pptx: "a PowerPoint presentation",
  html: "HTML",
  csv: "CSV",
  text: "text",
};
export type Format = keyof typeof NAMES;

/** The first that matches. */
const BY_TYPE: [RegExp, Format][] = [
  [/^application\/pdf/, "pdf"],
  [/^image\/(png|jpeg|gif|tiff|bmp|webp)/, "image"],
  [/wordprocessingml|ms-word\.document/, "docx"],
  [/spreadsheetml|ms-excel\.sheet\.macro/, "xlsx"],
  [/^application\/vnd\.ms-excel(;|$)/, "xls"],
  [/opendocument\.spreadsheet/, "ods"],
  [/presentationml|ms-powerpoint\.presentation/, "pptx"],
  [/^(text\/html|application\/xhtml)/, "html"],
  [/^text\/(csv|tab-separated)/, "csv"],
  [/^text\/(?!rtf)|^application\/(\S*\+)?(json|xml|yaml|toml|x-sh|sql)/, "text"],
];
const IMAGE_START = /^(\x89PNG\r\n|\xff\xd8\xff|GIF8[79]a|II\*\0|MM\0\*|BM.{4}\0{4}|RIFF.{4}WEBP)/s;
const COMPOUND_START = "\xd0\xcf\x11\xe0";
const BY_MEMBER: Record<string, Format> = { "word/": "docx", "xl/": "xlsx", "ppt/": "pptx" };

/** How to read a file, by its content. One that is not what it was said to be is refused. */
export async function formatOf(bytes: Buffer, contentType: string): Promise<Format> {
  if (bytes.length === 0) throw new JobFailure("empty_file", "the file is empty");
  const [, said] = BY_TYPE.find(([pattern]) => pattern.test(contentType.toLowerCase())) ?? [];
  const found = await sniff(bytes);
  if (found === "text" && (said === "html" || said === "csv")) return said;
  if (found === "text" && !said && /^\s*<(!doctype html|html)/i.test(bytes.toString("utf8", 0, 256)))
    return "html";
  if (isFormat(found) && found === (said ?? found)) return found;
  const what = isFormat(found) ? NAMES[found] : found;
  if (said)
    throw new JobFailure(
      "wrong_type",
      `its name or type says that it is ${NAMES[said]}, but it holds ${what}`,
    );
  throw new JobFailure("unsupported_format", `the local provider cannot read ${what} (${contentType})`);
}

function isFormat(text: string): text is Format {
  return Object.hasOwn(NAMES, text);
}

/** A format, or else some words for what it is. */
async function sniff(bytes: Buffer): Promise<string> {
  const start = bytes.toString("latin1", 0, 1024);
  if (/^\W{0,8}%PDF-/.test(start) || (/%PDF-\d/.test(start) && bytes.includes("%%EOF", -1024))) return "pdf";
  if (IMAGE_START.test(start)) return "image";
  if (start.startsWith("{\\rtf")) return "RTF";
  if (start.startsWith("PK\x03\x04")) {
    const names = await (await import("./archive.js")).checkArchive(bytes);
    if (start.includes("opendocument.spreadsheet")) return "ods";
    const [, format] =
      Object.entries(BY_MEMBER).find(([folder]) => names.some((name) => name.startsWith(folder))) ?? [];
    return format ?? "a ZIP archive";
  }
  if (start.startsWith(COMPOUND_START)) {
    const has = (stream: string): boolean => bytes.includes(Buffer.from(`${stream}\0`, "utf16le"));
    if (has("EncryptedPackage"))
      throw new JobFailure("encrypted_file", "the file is encrypted; save it without a password");
    return has("Workbook") && !has("WordDocument")
      ? "xls"
      : "an Office 97 file, which must be saved in the newer format";
  }
  return isText(bytes) ? "text" : "binary data of an unknown kind";
}

/** UTF-16 with no mark shows in the zeros of its every other byte. */
export function wideEncodingOf(bytes: Buffer): string | undefined {
  const start = bytes.toString("latin1", 0, 4);
  if (start === "\xff\xfe\0\0" || start === "\0\0\xfe\xff") return "utf-32";
  if (/^(\xff\xfe|\xfe\xff)/.test(start)) return "utf-16";
  const sample = bytes.subarray(0, 8192);
  const [even = 0, odd = 0] = [0, 1].map(
    (side) => sample.filter((byte, at) => byte === 0 && at % 2 === side).length,
  );
  const isWide =
    Math.max(even, odd) > Math.max(1, sample.length / 20) && Math.min(even, odd) < Math.max(even, odd) / 10;
  return isWide && bytes.length % 2 === 0 ? (odd > even ? "utf-16le" : "utf-16be") : undefined;
}

function isText(bytes: Buffer): boolean {
  const sample = bytes.subarray(0, 8192);
  const controls = sample.filter((byte) => byte < 9 || (byte > 13 && byte < 26)).length;
  return wideEncodingOf(bytes) !== undefined || controls <= Math.max(1, sample.length / 100);
}
