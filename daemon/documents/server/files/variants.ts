import type { JsonObject, MessageInitShape } from "@bufbuild/protobuf";
import {
  VariantSchema,
  type GetVariantRequest,
  type GetVariantResponseSchema,
  type Variant,
} from "../../../../proto/gen/troved/v1/documents_pb.js";
import { refusal } from "../../../../proto/wire/errors.js";
import { MiB } from "../../../../proto/wire/limits.js";
import { pageLimit } from "../../../../proto/wire/paging.js";
import { fromPlain } from "../../../../proto/wire/plain.js";
import { LIMITS } from "../../parser/protocol.js";
import { decodeChunks } from "../../worker/stored-chunks.js";
import { vectorIn } from "../../worker/vectors.js";
import type { DocumentRow, VariantRow } from "../catalog/rows.js";
import type { Parts } from "../parts.js";
import { readChunks } from "./reconcile.js";

const PAGE = { chunks: 250, bytes: 8 * MiB };

export function variantOf(document: DocumentRow, type: string): VariantRow {
  const variant = document.variants.find((one) => one.type === type);
  if (variant) return variant;
  throw refusal("not_found", `the file has no variant of that type; its status is ${document.status}`);
}

/** With its content, if that is the markdown and fits in an answer. */
export async function describeVariant(
  { shelf }: Parts,
  document: DocumentRow,
  variant: VariantRow,
): Promise<Variant> {
  const isShown = variant.type === "markdown" && variant.size_bytes <= LIMITS.markdownBytes + 1;
  const content = isShown ? (await shelf.read(document, variant.path!)).toString() : undefined;
  return fromPlain(VariantSchema, { ...variant, file_id: document.id, content });
}

export async function getVariant(
  parts: Parts,
  document: DocumentRow,
  { type, offset, limit }: GetVariantRequest,
): Promise<MessageInitShape<typeof GetVariantResponseSchema>> {
  const row = variantOf(document, type);
  const variant = await describeVariant(parts, document, row);
  if (type === "thumbnail" && row.size_bytes <= MiB) {
    const content = (await parts.shelf.read(document, row.path!)).toString("base64");
    return { variant: { ...variant, content }, details: { encoding: "base64" } };
  }
  const details = detailsOf(document, row);
  if (type !== "embeddings") return { variant, details };
  const bytes = await readChunks(parts, document);
  if (!bytes) throw refusal("conflict", "the file's chunks have just changed; try again");
  const { count, dimensions = 0 } = document.facts!.chunks!;
  const fitting = Math.floor(PAGE.bytes / (4 * dimensions + (4 * bytes.length) / Math.max(count, 1) / 3));
  const chunks = decodeChunks(bytes, offset, Math.min(pageLimit(limit, PAGE.chunks), fitting)).map(
    (chunk) => ({
      text: chunk.text,
      embedding: [...vectorIn(Buffer.from(chunk.embedding!, "base64"))],
      ...{ tokenCount: chunk.token_count, startPage: chunk.start_page, endPage: chunk.end_page },
    }),
  );
  const end = offset + chunks.length;
  return { variant, chunks, details: { ...details, next_offset: end < count ? end : null } };
}

/** Under the names that Roset's client has for them. */
export function detailsOf(
  { facts, size_bytes, content_type }: DocumentRow,
  { type, created_at }: Pick<VariantRow, "type" | "created_at">,
): JsonObject {
  const {
    pageStarts,
    wordCount,
    characterCount,
    termCount,
    language,
    title,
    confidence,
    warnings,
    providerRaw,
    chunks,
  } = facts!;
  const counts = { pageCount: pageStarts.length, wordCount, characterCount };
  const quality = {
    extractionConfidence: confidence ?? null,
    qualityWarnings: warnings,
    providerRaw: providerRaw as JsonObject,
  };
  return {
    markdown: counts,
    metadata: {
      ...counts,
      ...quality,
      fileSize: size_bytes,
      contentType: content_type,
      language,
      title: title ?? null,
    },
    embeddings: {
      model: chunks?.model ?? "",
      dimensions: chunks?.dimensions ?? 0,
      totalChunks: chunks?.count ?? 0,
    },
    "searchable-index": {
      indexedAt: new Date(created_at).toISOString(),
      termCount,
      segmentCount: chunks?.count ?? 0,
    },
    thumbnail: {},
  }[type];
}
