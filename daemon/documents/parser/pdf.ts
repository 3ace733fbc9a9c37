import { execFile } from "node:child_process";
import { readFileSync } from "node:fs";
import { promisify } from "node:util";
import { GiB } from "../../../proto/wire/limits.js";
import { JobFailure } from "../failure.js";
import { elementsIn, parseXml, textOf } from "../../../proto/wire/xml.js";
import { markdownOf, type Page } from "./layout.js";
import { LIMITS, type Extraction, type ParseOrder } from "./protocol.js";

const PACKAGES = {
  pdftotext: "poppler-utils",
  pdftoppm: "poppler-utils",
  pdfinfo: "poppler-utils",
  pdfimages: "poppler-utils",
  tesseract: "tesseract-ocr",
};
/** A page with an image and fewer words than this is taken for a scan, which may bear a stamp. */
const SCAN_WORDS = 12;
const PAGES_AT_ONCE = 100;
/** Along the longer side. For A4 the first is 300 dpi. */
const PIXELS = { scan: "3500", thumbnail: "256" };
const LANGUAGES_MAX = 4;
const DOUBTFUL = 0.7;

async function run(tool: keyof typeof PACKAGES, ...args: string[]): Promise<Buffer> {
  const options = {
    encoding: "buffer",
    maxBuffer: GiB / 4,
    env: { ...process.env, OMP_THREAD_LIMIT: "1" },
  } as const;
  try {
    return (await promisify(execFile)(tool, args, options)).stdout;
  } catch (error) {
    const { code, stderr = "" } = error as { code?: unknown; stderr?: Buffer };
    if (code === "ENOENT")
      throw new JobFailure("tool_missing", `the server's operator must install ${PACKAGES[tool]}`);
    if (/incorrect password/i.test(stderr.toString()))
      throw new JobFailure("encrypted_file", "the PDF is encrypted; save it without a password");
    throw new Error(stderr.toString().trim().split("\n").slice(0, 2).join("; ") || `${tool} failed`, {
      cause: error,
    });
  }
}

const pageRange = (first: number, last = first): string[] => ["-f", `${first}`, "-l", `${last}`];

async function thumbnailOf(pdf: string): Promise<string> {
  return (await run("pdftoppm", ...pageRange(1), "-png", "-scale-to", PIXELS.thumbnail, pdf)).toString(
    "base64",
  );
}

export async function readPdf(path: string, { wantsText, wantsThumbnail }: ParseOrder): Promise<Extraction> {
  // The last such line, since a title may hold another.
  const count = Number([...(await run("pdfinfo", path)).toString().matchAll(/^Pages: +(\d+)/gm)].at(-1)?.[1]);
  const thumbnail = wantsThumbnail ? await thumbnailOf(path) : undefined;
  if (!wantsText) return { pages: [], thumbnail };
  if (count > LIMITS.pages) throw new JobFailure("too_large", `the PDF has more than ${LIMITS.pages} pages`);
  const pages: string[] = [];
  const bare: number[] = [];
  for (let first = 1; first <= count; first += PAGES_AT_ONCE) {
    for (const page of pagesIn(
      await run("pdftotext", "-bbox-layout", ...pageRange(first, first + PAGES_AT_ONCE - 1), path, "-"),
    )) {
      pages.push(markdownOf(page));
      if (page.flat(2).length < SCAN_WORDS) bare.push(pages.length);
    }
  }
  const images = bare.length > 0 ? (await run("pdfimages", "-list", path)).toString() : "";
  const withImages = new Set(images.split("\n").map((line) => parseInt(line)));
  const scans = bare.filter((number) => withImages.has(number) || pages[number - 1] === "");
  if (scans.length > LIMITS.scannedPages)
    throw new JobFailure("too_large", `the PDF has more than ${LIMITS.scannedPages} scanned pages`);
  const confidences: number[] = [];
  for (const number of scans) {
    await run(
      "pdftoppm",
      ...pageRange(number),
      "-gray",
      "-singlefile",
      "-scale-to",
      PIXELS.scan,
      path,
      "/tmp/page",
    );
    const found = await recognize("/tmp/page.pgm");
    if (found.pages.join("").length <= pages[number - 1]!.length) continue;
    pages[number - 1] = found.pages.join("");
    confidences.push(...found.confidences);
  }
  return { pages, thumbnail, ...judged(confidences) };
}

/** Tesseract reads every common format, and can put the image into a PDF, which poppler can scale. */
export async function readImage(path: string, { wantsThumbnail }: ParseOrder): Promise<Extraction> {
  const { pages, confidences } = await recognize(path, wantsThumbnail);
  return {
    pages,
    thumbnail: wantsThumbnail ? await thumbnailOf("/tmp/read.pdf") : undefined,
    ...judged(confidences),
  };
}

function pagesIn(xml: Buffer): Page[] {
  return elementsIn(parseXml(xml.toString()), "page").map((page) =>
    elementsIn(page, "block").map((block) =>
      elementsIn(block, "line").map((line) =>
        elementsIn(line, "word").map((word) => {
          const [left = 0, right = 0, top = 0, bottom = 0] = ["xMin", "xMax", "yMin", "yMax"].map((name) =>
            Number(word.attribs[name]),
          );
          return {
            text: textOf(word).replace(/[\ufb00-\ufb06]/g, (ligature) => ligature.normalize("NFKC")),
            left,
            right,
            top,
            bottom,
          };
        }),
      ),
    ),
  );
}

let languages: Promise<string> | undefined;

/** In the languages that are installed, English first. */
async function recognize(
  image: string,
  makesPdf = false,
): Promise<{ pages: string[]; confidences: number[] }> {
  languages ??= run("tesseract", "--list-langs").then((list) => {
    const names = list
      .toString()
      .split("\n")
      .slice(1)
      .filter((name) => name && name !== "osd");
    return names
      .sort((a, b) => Number(b === "eng") - Number(a === "eng"))
      .slice(0, LANGUAGES_MAX)
      .join("+");
  });
  await run(
    "tesseract",
    image,
    "/tmp/read",
    "-l",
    await languages,
    "--psm",
    "1",
    "tsv",
    ...(makesPdf ? ["pdf"] : []),
  );
  const pages: Page[] = [];
  const confidences: number[] = [];
  let line = { top: 0, bottom: 0, isUpright: true };
  for (const row of readFileSync("/tmp/read.tsv", "utf8").split("\n").slice(1)) {
    const fields = row.split("\t");
    const [level, , , , , , left = 0, top = 0, width = 0, height = 0, confidence = 0] = fields.map(Number);
    const [page, text] = [pages.at(-1), fields[11]?.trim()];
    if (level === 1) pages.push([]);
    if (level === 3) page!.push([]);
    if (level === 4) page!.at(-1)!.push([]);
    if (level === 4) line = { top, bottom: top + height, isUpright: height < 2 * width };
    if (level !== 5 || !text) continue;
    // A word's own box depends on its letters. On a page that lies on its side, no box says anything of the layout.
    const box = line.isUpright
      ? { left, right: left + width, top: line.top, bottom: line.bottom }
      : { left: 0, right: 0, top: 0, bottom: 0 };
    page!
      .at(-1)!
      .at(-1)!
      .push({ text, ...box });
    confidences.push(confidence / 100);
  }
  return { pages: pages.map(markdownOf), confidences };
}

function judged(confidences: number[]): Pick<Extraction, "confidence" | "warnings"> {
  if (confidences.length === 0) return {};
  const confidence =
    Math.round((100 * confidences.reduce((sum, one) => sum + one)) / confidences.length) / 100;
  return { confidence, warnings: confidence < DOUBTFUL ? ["much of the recognised text is doubtful"] : [] };
}
