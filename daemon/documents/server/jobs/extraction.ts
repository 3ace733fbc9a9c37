import { MiB } from "../../../../proto/wire/limits.js";
import { JobFailure } from "../../failure.js";
import { tidy } from "../../parser/markdown.js";
import { LIMITS } from "../../parser/protocol.js";
import type { DocumentRow, Facts, JobRow } from "../catalog/rows.js";
import type { Parts } from "../parts.js";
import { Account } from "../providers/account.js";
import { readWithGemini } from "../providers/gemini.js";
import { readLocally } from "../providers/local.js";
import { readWithOpenAi, readWithWhisper } from "../providers/openai.js";
import { readWithReducto } from "../providers/reducto.js";
import type { Extracted } from "../providers/source.js";

const READERS = {
  reducto: readWithReducto,
  gemini: readWithGemini,
  whisper: readWithWhisper,
  openai: readWithOpenAi,
};

export interface Text {
  markdown: string;
  facts: Facts;
  thumbnail?: Buffer;
}

export async function extract(
  parts: Parts,
  document: DocumentRow,
  job: JobRow,
  signal: AbortSignal,
): Promise<Text> {
  const {
    pages,
    title,
    thumbnail,
    confidence,
    warnings = [],
    raw = {},
  } = await read(parts, document, job, signal);
  let markdown = "";
  const pageStarts = pages.map((page) => {
    if (markdown && page) markdown += "\n\n";
    return (markdown += page).length - page.length + (page ? 0 : 2);
  });
  if (Buffer.byteLength(markdown) > LIMITS.markdownBytes)
    throw new JobFailure("too_large", `its text is larger than ${LIMITS.markdownBytes / MiB} MiB`);
  const facts = {
    ...(await parts.worker.call("analyse", markdown)),
    pageStarts,
    title,
    confidence,
    warnings,
    providerRaw: raw,
  };
  return {
    markdown: markdown && `${markdown}\n`,
    facts,
    thumbnail: thumbnail ? Buffer.from(thumbnail, "base64") : undefined,
  };
}

async function read(
  parts: Parts,
  document: DocumentRow,
  { provider, config }: JobRow,
  signal: AbortSignal,
): Promise<Extracted> {
  const { filename, content_type, workspace_id, path } = document;
  const order = {
    contentType: content_type,
    wantsText: true,
    wantsThumbnail: config.variants.includes("thumbnail"),
  };
  if (provider === "local") return readLocally(parts, document, order, signal);

  const account = await Account.require(parts, workspace_id, provider, signal);
  const bytes = await parts.shelf.read(document, path, signal);
  if (bytes.length === 0) throw new JobFailure("empty_file", "the file is empty");
  const contentType = content_type.replace(/\s*;.*/, "");
  const found = await READERS[provider](account, { filename, contentType, bytes });
  if (found.pages.length > LIMITS.pages)
    throw new JobFailure("too_large", `it has more than ${LIMITS.pages} pages`);
  const hasPicture = order.wantsThumbnail && /^image\/|\/pdf$/.test(contentType);
  // A provider may read what the local tools cannot.
  const local = hasPicture
    ? await readLocally(parts, document, { ...order, wantsText: false }, signal).catch(() => undefined)
    : undefined;
  return { ...found, pages: found.pages.map(tidy), thumbnail: local?.thumbnail };
}
