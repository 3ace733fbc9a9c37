/** One run of a job: the file's text, its chunks and their vectors, and then the variants, all at once. */
import { JobFailure } from "../../failure.js";
import { LOCAL_MODEL } from "../../worker/choices.js";
import { encodeChunks, type StoredChunk } from "../../worker/stored-chunks.js";
import { bytesOf } from "../../worker/vectors.js";
import { fetchObject } from "../buckets/fetch.js";
import { requireRoom } from "../catalog/database.js";
import { getDocument, saveDocument } from "../catalog/documents.js";
import { newId, type DocumentRow, type Facts, type JobRow, type VariantRow } from "../catalog/rows.js";
import { sql } from "../catalog/sql.js";
import { nameOnDisk } from "../files/new-document.js";
import { reconcile, reindex, sha256Of } from "../files/reconcile.js";
import { folderOf } from "../files/shelf.js";
import { detailsOf } from "../files/variants.js";
import type { Parts } from "../parts.js";
import { embedTexts } from "../providers/embeddings.js";
import type { VariantType } from "../settings/options.js";
import { extract, type Text } from "./extraction.js";
import { complete, isRunning } from "./queue.js";

const CHUNKS_MAX = 25_000;
const FILES = {
  markdown: { suffix: ".md", content_type: "text/markdown" },
  thumbnail: { suffix: ".png", content_type: "image/png" },
  "searchable-index": { suffix: ".chunks.jsonl", content_type: "application/jsonl" },
};

interface Product {
  facts: Facts;
  sha256: string;
  files: Partial<Record<keyof typeof FILES, Buffer>>;
  wanted: Set<VariantType>;
  isReused: boolean;
}

export async function runPipeline(parts: Parts, job: JobRow, signal: AbortSignal): Promise<void> {
  const { db, shelf, turns } = parts;
  const step = (name: string): Promise<unknown> =>
    db.all(sql`UPDATE jobs SET current_step = ${name} WHERE id = ${job.id} AND status = 'processing'`);
  /** The document, unless a change of its file has ended this job. */
  const current = async (): Promise<DocumentRow | undefined> => {
    await reconcile(parts, job.file_id);
    return (await isRunning(db, job)) ? getDocument(db, job.file_id) : undefined;
  };
  await fetchObject(parts, job, signal);
  const document = await turns.take(job.file_id, current);
  if (!document) return;
  const sha256 = document.sha256 ?? (await shelf.sha256(document, document.path));

  const wanted = wantedOf(document, job);
  const reused = await reusable(parts, document, job);
  const { markdown, facts, thumbnail } = reused ?? (await extract(parts, document, job, signal));
  const files: Product["files"] = {
    thumbnail,
    markdown: wanted.has("markdown") && !reused ? Buffer.from(markdown) : undefined,
  };
  if (wanted.has("searchable-index")) {
    await step("embedding");
    [files["searchable-index"], facts.chunks] = await chunk(
      parts,
      job,
      { markdown, facts, embeds: wanted.has("embeddings") },
      signal,
    );
  }

  await step("variants");
  await turns.take(job.file_id, async () => {
    const latest = await current();
    signal.throwIfAborted();
    if (latest)
      await store(parts, latest, job, { facts, sha256, files, wanted, isReused: reused !== undefined });
  });
}

/** Chunks must match the text and each other, so those that there are are made again. Vectors need their chunks. */
function wantedOf({ variants }: DocumentRow, { config }: JobRow): Set<VariantType> {
  const wanted = new Set([
    ...config.variants,
    ...variants.map(({ type }) => type).filter((type) => type !== "thumbnail"),
  ]);
  return wanted.has("embeddings") ? wanted.add("searchable-index") : wanted;
}

/** The markdown that there is, if the job does not ask for it anew. */
async function reusable(
  { shelf }: Parts,
  document: DocumentRow,
  { config }: JobRow,
): Promise<Text | undefined> {
  const kept = document.variants.find(({ type }) => type === "markdown");
  const isFromFile = config.variants.some((type) => ["markdown", "thumbnail", "metadata"].includes(type));
  if (!kept || (isFromFile && !config.skip_existing_variants)) return undefined;
  return { markdown: (await shelf.read(document, kept.path!)).toString(), facts: document.facts! };
}

async function chunk(
  parts: Parts,
  job: JobRow,
  { markdown, facts, embeds }: Text & { embeds: boolean },
  signal: AbortSignal,
): Promise<[Buffer, Facts["chunks"]]> {
  const { chunking, embedding_model: model } = job.config;
  const chunks: StoredChunk[] = await parts.worker.call("chunksOf", markdown, facts.pageStarts, chunking);
  if (chunks.length > CHUNKS_MAX)
    throw new JobFailure("too_large", `it makes more than ${CHUNKS_MAX} chunks; ask for larger ones`);
  const embeddings = embeds
    ? await embedTexts(parts, job.workspace_id, { model, texts: chunks.map(({ text }) => text) }, signal)
    : [];
  for (const [index, { vector, tokenCount }] of embeddings.entries())
    Object.assign(chunks[index]!, { token_count: tokenCount, embedding: bytesOf(vector).toString("base64") });
  return [
    encodeChunks(chunks),
    { count: chunks.length, ...(embeds && { model, dimensions: embeddings[0]?.vector.length }) },
  ];
}

async function store(
  parts: Parts,
  document: DocumentRow,
  job: JobRow,
  { facts, sha256, files, wanted, isReused }: Product,
): Promise<void> {
  const { db, shelf } = parts;
  const actor = job.actor ?? undefined;
  const made = new Map<VariantType, VariantRow>();
  const add = (type: VariantType, fields: Omit<VariantRow, "id" | "type" | "created_at">): unknown =>
    made.set(type, { ...fields, id: newId("var"), type, created_at: Date.now() });
  requireRoom();
  for (const type of Object.keys(FILES) as (keyof typeof FILES)[]) {
    const [bytes, { suffix, content_type }] = [files[type], FILES[type]];
    if (!bytes) continue;
    const path = `${folderOf(document.id)}/${nameOnDisk(document.filename)}${suffix}`;
    const own = {
      provider: type === "markdown" ? job.provider : "local",
      sha256: type === "searchable-index" ? sha256Of(bytes) : undefined,
    };
    add(type, { ...(await shelf.write(document, path, bytes, actor)), ...own, path, content_type });
  }
  if (wanted.has("embeddings"))
    add("embeddings", {
      ...made.get("searchable-index")!,
      provider: facts.chunks!.model === LOCAL_MODEL ? "local" : "openai",
    });
  if (wanted.has("metadata")) {
    const size_bytes = JSON.stringify(
      detailsOf({ ...document, facts }, { type: "metadata", created_at: 0 }),
    ).length;
    add("metadata", { provider: job.provider, content_type: "application/json", size_bytes });
  }
  const variants = [
    ...new Map([...document.variants.map((old) => [old.type, old] as const), ...made]).values(),
  ];
  await reindex(parts, { ...document, variants, facts }, files["searchable-index"]);
  await db.change(actor, async (change) => {
    await saveDocument(change, document.id, { variants, facts, sha256 });
    const ready = variants.map(({ type }) => type).filter((type) => wanted.has(type));
    if (await isRunning(change, job))
      await complete(change, job, { made: ready, pages: facts.pageStarts.length, isReused });
  });
}
