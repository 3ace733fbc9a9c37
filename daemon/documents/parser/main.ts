/** Turns one file into markdown. It runs in a sandbox, and so do the tools that it starts. */
import { appendFileSync, readFileSync, writeFileSync } from "node:fs";
import { Socket } from "node:net";
import { MiB } from "../../../proto/wire/limits.js";
import { messageOf } from "../../../proto/wire/message.js";
import { FD } from "../../sandbox/shell.js";
import { JobFailure } from "../failure.js";
import { formatOf, NAMES, type Format } from "./formats.js";
import { tidy } from "./markdown.js";
import { LIMITS, type Extraction, type ParseOrder } from "./protocol.js";

const INPUT = "/tmp/input";

async function receive(): Promise<ParseOrder> {
  let [head, left]: [string | undefined, number] = [undefined, Infinity];
  writeFileSync(INPUT, "");
  for await (let piece of new Socket({
    fd: FD.go,
    readable: true,
    writable: false,
  }) as AsyncIterable<Buffer>) {
    if (head === undefined) {
      // The line is short enough to have been written in one step.
      const end = piece.indexOf("\n");
      [head, piece] = [piece.toString("utf8", 0, end), piece.subarray(end + 1)];
      left = parseInt(head);
    }
    appendFileSync(INPUT, piece);
    if ((left -= piece.length) <= 0) break;
  }
  return JSON.parse(head!.slice(head!.indexOf(" "))) as ParseOrder;
}

async function read(format: Format, bytes: Buffer, order: ParseOrder): Promise<Extraction> {
  if (format === "pdf") return (await import("./pdf.js")).readPdf(INPUT, order);
  if (format === "image") return (await import("./pdf.js")).readImage(INPUT, order);
  if (!order.wantsText) return { pages: [] };
  if (format === "docx") return (await import("./word.js")).readWord(bytes);
  if (format === "pptx") return (await import("./slides.js")).readSlides(bytes);
  if (format === "xlsx" || format === "xls" || format === "ods")
    return (await import("./sheets.js")).readSheets(bytes);
  const { text, warnings } = await (
    await import("./decode.js")
  ).decode(bytes, order.contentType, format === "html");
  if (format === "csv") return { ...(await import("./csv.js")).readCsv(text), warnings };
  return { pages: [format === "html" ? (await import("./html.js")).htmlToMarkdown(text) : text], warnings };
}

async function extract(): Promise<Extraction> {
  const order = await receive();
  const bytes = readFileSync(INPUT);
  const format = await formatOf(bytes, order.contentType);
  const found = await read(format, bytes, order).catch((error: unknown) => {
    if (error instanceof JobFailure) throw error;
    throw new JobFailure(
      "damaged_file",
      `it cannot be read as ${NAMES[format]}: ${messageOf(error).slice(0, 300)}`,
    );
  });
  const pages = found.pages.map(tidy);
  if (pages.reduce((sum, page) => sum + Buffer.byteLength(page) + 2, 0) > LIMITS.markdownBytes)
    throw new JobFailure("too_large", `its text is larger than ${LIMITS.markdownBytes / MiB} MiB`);
  const hasText = pages.some(Boolean) || !order.wantsText;
  if (!hasText && format !== "pdf" && format !== "image")
    throw new JobFailure("empty_file", "the file holds no text");
  return {
    ...found,
    pages,
    warnings: [...(found.warnings ?? []), ...(hasText ? [] : ["no text was found"])],
  };
}

// Libraries' remarks must not get into the answer.
console.log = console.info = console.error;
const answer = await extract().catch((error: unknown) => {
  if (error instanceof JobFailure) return { code: error.code, message: error.message };
  throw error;
});
process.stdout.write(JSON.stringify(answer));
