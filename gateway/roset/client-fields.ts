import type { FastifyRequest } from "fastify";
import type { Plain } from "../../proto/wire/plain.js";
import { originOf } from "../http/url.js";

/** By message: what Roset's document or its clients call by another name, or expect in another form. */
const ADDED: Record<string, (fields: Plain, request: FastifyRequest) => Plain> = {
  Document: ({ id, space, path, upload_pass }, request) => ({
    file_id: id,
    storage_key: [space, path].join("/"),
    upload_pass: undefined,
    upload_url:
      typeof upload_pass === "string"
        ? `${originOf(request.raw)}/roset/v1/uploads/${upload_pass}`
        : undefined,
  }),
  BatchMember: ({ file_id }) => ({ id: file_id }),
  DocumentJob: ({ variants_completed, config }) => ({
    variants_ready: variants_completed,
    config: JSON.stringify(config),
  }),
  EmbeddedChunk: ({ token_count, start_page, end_page }) => ({
    tokenCount: token_count,
    startPage: start_page,
    endPage: end_page,
  }),
  Passage: ({ file_id, chunk_text, chunk_index }) => ({
    fileId: file_id,
    chunkText: chunk_text,
    chunkIndex: chunk_index,
  }),
  Connection: ({ bucket, prefix }) => ({ bucket_name: bucket, base_prefix: prefix }),
  Node: ({ path, etag }) => ({ storage_key: path, file_hash: etag, metadata: "{}" }),
  ApiKey: ({ prefix }) => ({ key_prefix: prefix }),
};

export function withClientFields(messageName: string, fields: Plain, request: FastifyRequest): Plain {
  return Object.assign(fields, ADDED[messageName]?.(fields, request));
}
