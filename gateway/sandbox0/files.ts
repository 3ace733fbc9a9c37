import { constants } from "node:fs";
import { posix } from "node:path";
import { Type, type Static } from "@sinclair/typebox";
import type { ReadSandboxFileResponse, SandboxFile } from "../../proto/gen/troved/v1/sandbox_files_pb.js";
import { refusal } from "../../proto/wire/errors.js";
import { PIECE_BYTES, UPLOAD_MAX_BYTES } from "../../proto/wire/limits.js";
import type { Daemon } from "../daemon.js";
import { asCaller } from "../http/as-caller.js";
import { readBody } from "../http/body.js";
import { exchangeOf, type Exchange } from "../http/exchange.js";
import { isoTime, present, Time } from "../http/fields.js";
import { rawContent, type Api } from "../http/schemas.js";
import { sendPiece } from "../http/send.js";
import { Enveloped, enveloped, OfSandbox, SANDBOX } from "./envelope.js";

const FILES = `${SANDBOX}/files`;
const BYTES = "application/octet-stream";
const Path = Type.Object({
  path: Type.String({ description: "As the sandbox sees it. A relative one starts at /workspace" }),
});
const Done = Enveloped(Type.Record(Type.String(), Type.Boolean()));

const FileRecord = Type.Object({
  name: Type.String(),
  path: Type.String(),
  type: Type.String({ enum: ["file", "dir", "symlink"] }),
  size: Type.Integer(),
  mode: Type.String({ description: "Four octal digits" }),
  mod_time: Time,
  is_link: Type.Boolean(),
  link_target: Type.Optional(Type.String()),
});

export function fileRoutes(api: Api, { sandboxFiles: files }: Daemon): void {
  const common = { tags: ["sandbox files"], params: OfSandbox, querystring: Path };
  const addressOf = (request: {
    params: Static<typeof OfSandbox>;
    query: Static<typeof Path>;
  }): { sandboxId: string; path: string } => ({
    sandboxId: request.params.sandbox_id,
    path: request.query.path,
  });

  const write = {
    ...common,
    operationId: "writeSandboxFile",
    summary: "Write a file, making its parents; or with `mkdir`, make a directory",
    querystring: Type.Object({
      ...Path.properties,
      mkdir: Type.Optional(Type.Boolean()),
      recursive: Type.Optional(Type.Boolean()),
    }),
    body: rawContent(BYTES, "Up to 100 MiB"),
    response: { 200: Done, 201: Done },
  };
  api.post(FILES, { schema: write }, async (request, reply) => {
    if (request.query.mkdir) {
      await files.makeSandboxDirectory(
        { ...addressOf(request), recursive: request.query.recursive },
        asCaller(request),
      );
      reply.code(201);
      return enveloped({ created: true });
    }
    const body = readBody(exchangeOf(request.raw), { maxBytes: UPLOAD_MAX_BYTES, pieceBytes: PIECE_BYTES });
    async function* messages(): AsyncGenerator<{ sandboxId?: string; last?: boolean }> {
      // Ahead of the data, so that the daemon can refuse it at once.
      yield addressOf(request);
      yield* body;
    }
    await files.writeSandboxFile(messages(), asCaller(request));
    return enveloped({ written: true });
  });

  const content = rawContent(
    BYTES,
    "The bytes. If the request accepts JSON, an envelope with `content` and `encoding` instead",
  );
  const read = {
    ...common,
    operationId: "readSandboxFile",
    summary: "Read a file of up to 100 MiB",
    response: { 200: content },
  };
  api.get(FILES, { schema: read }, (request) =>
    sendFile(exchangeOf(request.raw), files.readSandboxFile(addressOf(request), asCaller(request))),
  );

  const remove = {
    ...common,
    operationId: "deleteSandboxFile",
    summary: "Delete a file or a whole directory",
    response: { 200: Done },
  };
  api.delete(FILES, { schema: remove }, async (request) => {
    await files.deleteSandboxFile(addressOf(request), asCaller(request));
    return enveloped({ deleted: true });
  });

  const body = Type.Object({
    source: Type.Optional(Type.String()),
    destination: Type.Optional(Type.String()),
  });
  const move = {
    tags: common.tags,
    params: OfSandbox,
    operationId: "moveSandboxFile",
    summary: "Move or rename",
    body,
    response: { 200: Done },
  };
  api.post(`${FILES}/move`, { schema: move }, async (request) => {
    const { source, destination } = request.body;
    if (!source || !destination) throw refusal("invalid_path", "source and destination are required");
    await files.moveSandboxFile(
      { sandboxId: request.params.sandbox_id, source, destination },
      asCaller(request),
    );
    return enveloped({ moved: true });
  });

  const stat = {
    ...common,
    operationId: "statSandboxFile",
    summary: "Describe a file, or a link itself",
    response: { 200: Enveloped(FileRecord) },
  };
  api.get(`${FILES}/stat`, { schema: stat }, async (request) =>
    enveloped(toRecord(present((await files.statSandboxFile(addressOf(request), asCaller(request))).file))),
  );

  const Listed = Enveloped(Type.Object({ entries: Type.Array(FileRecord) }));
  const list = {
    ...common,
    operationId: "listSandboxFiles",
    summary: "List a directory of up to 10,000 entries",
    response: { 200: Listed },
  };
  api.get(`${FILES}/list`, { schema: list }, async (request) =>
    enveloped({
      entries: (await files.listSandboxFiles(addressOf(request), asCaller(request))).files.map(toRecord),
    }),
  );
}

/** The envelope is streamed too, with three bytes to every four characters of its base64. */
async function sendFile(exchange: Exchange, messages: AsyncIterable<ReadSandboxFileResponse>): Promise<void> {
  const { request, response } = exchange;
  const isJson = request.headers.accept?.includes("application/json");
  let rest = Buffer.alloc(0);
  for await (const { data } of messages) {
    if (!response.headersSent) {
      response.writeHead(200, {
        "content-type": isJson ? "application/json" : BYTES,
        "content-disposition": "attachment",
      });
      if (isJson) response.write('{"success":true,"data":{"encoding":"base64","content":"');
    }
    const bytes = isJson ? Buffer.concat([rest, data]) : undefined;
    if (bytes) rest = bytes.subarray(bytes.length - (bytes.length % 3));
    await sendPiece(exchange, bytes ? bytes.toString("base64", 0, bytes.length - rest.length) : data);
  }
  response.end(isJson ? `${rest.toString("base64")}"}}` : undefined);
}

function toRecord({ path, mode, sizeBytes, modifiedAt, linkTarget }: SandboxFile): Static<typeof FileRecord> {
  const isLink = linkTarget !== undefined;
  return {
    name: posix.basename(path) || path,
    path,
    type: isLink ? "symlink" : (mode & constants.S_IFMT) === constants.S_IFDIR ? "dir" : "file",
    size: Number(sizeBytes),
    mode: (mode & 0o7777).toString(8).padStart(4, "0"),
    mod_time: isoTime(modifiedAt),
    is_link: isLink,
    link_target: linkTarget,
  };
}
