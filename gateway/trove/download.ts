import type { OutgoingHttpHeaders } from "node:http";
import { Type } from "@sinclair/typebox";
import type { FastifyRequest } from "fastify";
import type { DownloadFileResponse, FileInfo } from "../../proto/gen/troved/v1/files_pb.js";
import { refusal } from "../../proto/wire/errors.js";
import { MiB } from "../../proto/wire/limits.js";
import type { Daemon } from "../daemon.js";
import { asCaller } from "../http/as-caller.js";
import { exchangeOf } from "../http/exchange.js";
import { HttpRefusal } from "../http/failure.js";
import { parseRange, resolveRange, type WantedRange } from "../http/range.js";
import { rawContent, type Api } from "../http/schemas.js";
import { attachmentHeaders, sendPiece } from "../http/send.js";
import { isoTime, present } from "../http/fields.js";
import { AtCheckpoint, NamespaceHeader, RelativePath } from "./fields.js";
import { baseName } from "./paths.js";

const DOWNLOAD_MAX_BYTES = 100 * MiB;
const WHOLE_FILE: WantedRange = { offset: 0, length: Infinity };
const BYTES = "application/octet-stream";

type Request = Pick<FastifyRequest, "raw" | "method" | "headers"> & {
  params: { "*": string };
  query: { checkpoint?: string };
};

export function downloadRoutes(api: Api, daemon: Daemon): void {
  const common = {
    tags: ["files"],
    params: Type.Object({ "*": RelativePath }),
    querystring: Type.Object({ checkpoint: AtCheckpoint }),
    headers: Type.Object({
      ...NamespaceHeader.properties,
      Range: Type.Optional(Type.String({ description: "One range of bytes" })),
      "If-Range": Type.Optional(Type.String({ description: "An ETag; if it is stale, Range is ignored" })),
    }),
    response: {
      200: rawContent(BYTES, "X-Trove-Size is the full size; X-Trove-Truncated: 1 marks a cut at 100 MiB"),
      206: rawContent(BYTES, "The range"),
    },
  };
  api.get(
    "/files/*",
    { schema: { ...common, operationId: "downloadFile", summary: "Download a file's bytes" } },
    (request) => download(daemon, request, parseRange(request.headers.range)),
  );
  api.head(
    "/files/*",
    { schema: { ...common, operationId: "describeFile", summary: "The headers of a download" } },
    (request) => download(daemon, request, parseRange(request.headers.range)),
  );
}

async function download(daemon: Daemon, request: Request, range?: WantedRange): Promise<void> {
  const exchange = exchangeOf(request.raw);
  const wanted = range ?? WHOLE_FILE;
  const maxBytes = request.method === "HEAD" ? 0 : Math.min(wanted.length, DOWNLOAD_MAX_BYTES);
  const call = {
    path: request.params["*"],
    checkpointId: request.query.checkpoint,
    offset: BigInt(wanted.offset),
    length: BigInt(maxBytes),
  };
  const messages = daemon.files.downloadFile(call, asCaller(request))[Symbol.asyncIterator]();
  let next: IteratorResult<DownloadFileResponse, unknown> = await messages.next();
  const file = present(next.done ? undefined : next.value.file);

  const ifRange = request.headers["if-range"];
  // The part that the client holds is of other content. The first call is canceled when the request ends.
  if (range && ifRange !== undefined && ifRange !== etagOf(file)) return download(daemon, request);

  const { status, length, headers } = describe(file, range);
  exchange.response.writeHead(status, headers);
  let dueBytes = Math.min(length, maxBytes);
  let lastPiece: Uint8Array | undefined;
  for (; !next.done; next = await messages.next()) {
    const { data } = next.value;
    if (data.length === 0) continue;
    dueBytes -= data.length;
    // A client may hang up at its last byte, which must not cancel a call that is about to end well.
    if (dueBytes > 0) await sendPiece(exchange, data);
    else lastPiece = data;
  }
  if (dueBytes !== 0) throw refusal("internal", "a download had the wrong length");
  exchange.response.end(lastPiece);
}

interface Head {
  status: number;
  length: number;
  headers: OutgoingHttpHeaders;
}

function describe(file: FileInfo, range: WantedRange | undefined): Head {
  const size = Number(file.sizeBytes);
  const span = resolveRange(range ?? WHOLE_FILE, size);
  if (range && span.length === 0) {
    const headers = { "content-range": `bytes */${size}`, "x-trove-size": `${size}` };
    throw new HttpRefusal("range_not_satisfiable", `the range is outside the file's ${size} bytes`, {
      headers,
    });
  }
  const length = Math.min(span.length, DOWNLOAD_MAX_BYTES);
  const headers = {
    ...attachmentHeaders(baseName(file.path)),
    "content-length": length,
    "accept-ranges": "bytes",
    etag: etagOf(file),
    "last-modified": new Date(isoTime(file.modifiedAt)).toUTCString(),
    "x-trove-size": size,
    ...(length < span.length && { "x-trove-truncated": "1" }),
    ...(range && { "content-range": `bytes ${span.start}-${span.start + length - 1}/${size}` }),
  };
  return { status: range ? 206 : 200, length, headers };
}

function etagOf(file: FileInfo): string {
  return `"${file.version}"`;
}
