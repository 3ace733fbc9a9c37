import type { MessageInitShape } from "@bufbuild/protobuf";
import { Type, type TProperties } from "@sinclair/typebox";
import type { FastifyRequest } from "fastify";
import {
  DocumentSchema,
  DocumentService,
  NewDocumentSchema,
  type NewDocument,
  type UploadDocumentRequestSchema,
} from "../../proto/gen/troved/v1/documents_pb.js";
import { refusal } from "../../proto/wire/errors.js";
import { PIECE_BYTES, UPLOAD_MAX_BYTES } from "../../proto/wire/limits.js";
import { fromPlain, type Plain } from "../../proto/wire/plain.js";
import type { Daemon } from "../daemon.js";
import { readBody } from "../http/body.js";
import { exchangeOf } from "../http/exchange.js";
import { present } from "../http/fields.js";
import { readJsonBody } from "../http/json-body.js";
import { SMALL_JSON_BYTES } from "../http/limits.js";
import { readForm } from "../http/multipart.js";
import { compileValidator, rawContent, type Api } from "../http/schemas.js";
import { propertiesOf } from "./message-schema.js";
import { asRosetCaller, isPlain, routesOf, shown } from "./routes.js";

type Piece = MessageInitShape<typeof UploadDocumentRequestSchema>;

const tags = ["roset files"];
const NewFile = Type.Object(propertiesOf(NewDocumentSchema, "request"));
const SIGNED = { upload_url: Type.Optional(Type.String()) };
const Created = Type.Object<TProperties>({ ...propertiesOf(DocumentSchema, "answer"), ...SIGNED });
const checkNewFile = compileValidator({ schema: NewFile, httpPart: "body" });
/** In a form, these hold JSON. */
const STRUCTURED = ["metadata", "chunking", "variants", "skip_processing", "size_bytes"];

/** Roset's client sends metadata of any type. */
function withTextMetadata(file: unknown): Plain {
  if (!isPlain(file) || !isPlain(file.metadata)) return file as Plain;
  const texts = Object.entries(file.metadata).map(
    ([name, value]) => [name, typeof value === "string" ? value : JSON.stringify(value)] as const,
  );
  return { ...file, metadata: Object.fromEntries(texts) };
}

function newDocumentOf(given: unknown, { query }: FastifyRequest): NewDocument {
  // Roset's Python client names the space in the query.
  const { value, error } = checkNewFile(
    isPlain(given) ? { space: (query as Plain).space, ...withTextMetadata(given) } : given,
  );
  if (error) throw error;
  return fromPlain(NewDocumentSchema, value as Plain);
}

function formValue(name: string, text: string): unknown {
  if (!STRUCTURED.includes(name)) return text;
  if (name === "variants" && !text.trim().startsWith("[")) return text.split(",").map((word) => word.trim());
  try {
    return JSON.parse(name === "skip_processing" ? text.toLowerCase() : text);
  } catch {
    throw refusal("invalid_field", `the form's field "${name}" must hold JSON`);
  }
}

/** A form's fields may follow its file, so the description goes last. */
async function* formPieces(request: FastifyRequest): AsyncGenerator<Piece> {
  const form = readForm(exchangeOf(request.raw), "file", UPLOAD_MAX_BYTES);
  // Ahead of the data, so that the daemon can refuse it at once.
  yield {};
  for await (const data of form.content) yield { data };
  const fields = form.fields.map(([name, text]) => [name, formValue(name, text)] as const);
  const given = { filename: form.filename, content_type: form.contentType, ...Object.fromEntries(fields) };
  yield { file: newDocumentOf(given, request), last: true };
}

export function uploadRoutes(api: Api, daemon: Daemon): void {
  const [add, { documents }] = [routesOf(api, daemon, "files"), daemon];
  add(
    "POST /files",
    DocumentService.method.createDocument,
    "Register a file, or with `path` process one of the namespace",
    {
      status: 201,
      into: "file",
      from: "file",
      prepare: withTextMetadata,
      adds: SIGNED,
    },
  );
  add("POST /upload/batch", DocumentService.method.createBatch, "Register up to 50 files", {
    status: 201,
    prepare: ({ files }) => ({ files: Array.isArray(files) ? files.map(withTextMetadata) : files }),
  });

  const Form = Type.Object({ file: Type.String({ format: "binary" }), ...NewFile.properties });
  const upload = {
    tags,
    operationId: "rosetUpload",
    summary: "Upload a file in a form, or describe it in JSON and get a URL for its bytes",
    body: { content: { "multipart/form-data": { schema: Form }, "application/json": { schema: NewFile } } },
    response: { 201: Created },
  };
  api.post("/v1/upload", { schema: upload }, async (request, reply) => {
    const [exchange, call] = [exchangeOf(request.raw), asRosetCaller(request, 201)];
    const described = async (): Promise<NewDocument> =>
      newDocumentOf((await readJsonBody(exchange, SMALL_JSON_BYTES, () => Promise.resolve())) ?? {}, request);
    const { file } = /^multipart\//i.test(exchange.contentType)
      ? await documents.uploadDocument(formPieces(request), call)
      : await documents.createDocument({ file: await described() }, call);
    const record = shown(DocumentSchema, present(file), request);
    reply.code(201);
    // The last two are where Roset's Python client's users look.
    return { ...record, file: record, job: file?.jobId ? { id: file.jobId, status: "queued" } : null };
  });

  const put = {
    tags,
    operationId: "rosetPutUpload",
    summary: "Where an `upload_url` leads. The bytes' arrival starts the job",
    security: [],
    params: Type.Object({ pass: Type.String() }),
    body: rawContent("application/octet-stream", "Up to 100 MiB"),
    response: { 200: Created },
  };
  api.put("/v1/uploads/:pass", { schema: put }, async (request) => {
    const body = readBody(exchangeOf(request.raw), { maxBytes: UPLOAD_MAX_BYTES, pieceBytes: PIECE_BYTES });
    async function* pieces(): AsyncGenerator<Piece> {
      yield {};
      yield* body;
    }
    const { file } = await documents.uploadDocument(pieces(), asRosetCaller(request));
    const { id, status, size_bytes } = shown(DocumentSchema, present(file), request);
    return { id, status, size_bytes };
  });
}
