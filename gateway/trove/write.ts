import type { MessageInitShape } from "@bufbuild/protobuf";
import { Type, type Static } from "@sinclair/typebox";
import type { FileInfo, UploadFileRequestSchema } from "../../proto/gen/troved/v1/files_pb.js";
import { refusal } from "../../proto/wire/errors.js";
import { FILE_PIECE_BYTES, UPLOAD_MAX_BYTES, WRITE_MAX_BYTES } from "../../proto/wire/limits.js";
import type { Daemon } from "../daemon.js";
import { asCaller } from "../http/as-caller.js";
import { announcedBytes, readBody, type BodyPiece } from "../http/body.js";
import { exchangeOf } from "../http/exchange.js";
import { jsonBytesFor } from "../http/limits.js";
import { rawContent, type Api } from "../http/schemas.js";
import { present } from "../http/fields.js";
import { NamespaceHeader, RelativePath, ShownPath } from "./fields.js";
import { shownPath } from "./paths.js";

const Written = Type.Object({ path: ShownPath, size_bytes: Type.Integer() });

export function writeRoutes(api: Api, daemon: Daemon): void {
  api.post(
    "/write",
    {
      bodyLimit: jsonBytesFor(WRITE_MAX_BYTES),
      schema: {
        operationId: "writeFile",
        summary: "Replace a file atomically with up to 10 MiB of text, making its parents",
        tags: ["files"],
        headers: NamespaceHeader,
        body: Type.Object({ path: RelativePath, content: Type.String() }),
        response: { 200: Written },
      },
    },
    async (request) => {
      const { path, content } = request.body;
      // Checked here as well, since the body may hold more than fits in one message to the daemon.
      if (Buffer.byteLength(content) > WRITE_MAX_BYTES) {
        throw refusal(
          "too_large",
          `"content" is larger than ${WRITE_MAX_BYTES} bytes; use PUT /files/{path}`,
        );
      }
      return written(
        await daemon.files.writeFile({ path, content: Buffer.from(content) }, asCaller(request)),
      );
    },
  );

  api.put(
    "/files/*",
    {
      schema: {
        operationId: "uploadFile",
        summary: "Replace a file atomically with up to 100 MiB of bytes, making its parents",
        tags: ["files"],
        headers: NamespaceHeader,
        params: Type.Object({ "*": RelativePath }),
        body: rawContent("application/octet-stream", "The file's bytes, under any content type"),
        response: { 200: Written },
      },
    },
    async (request) => {
      const body = readBody(exchangeOf(request.raw), {
        maxBytes: UPLOAD_MAX_BYTES,
        pieceBytes: FILE_PIECE_BYTES,
      });
      const messages = uploadMessages(
        request.params["*"],
        body,
        announcedBytes(request.raw) > FILE_PIECE_BYTES,
      );
      return written(await daemon.files.uploadFile(messages, asCaller(request)));
    },
  );

  api.post(
    "/delete",
    {
      schema: {
        operationId: "deleteFile",
        summary: "Remove a file, link or whole directory. The empty path empties the namespace",
        tags: ["files"],
        headers: NamespaceHeader,
        body: Type.Object({ path: RelativePath }),
        response: { 200: Type.Object({ deleted: ShownPath }) },
      },
    },
    async (request) => {
      const { path } = await daemon.files.deleteFile({ path: request.body.path }, asCaller(request));
      return { deleted: shownPath(path) };
    },
  );
}

/** A long upload names its path ahead of its data, so that the daemon can refuse it at once. */
async function* uploadMessages(
  path: string,
  body: AsyncIterable<BodyPiece>,
  isLong: boolean,
): AsyncGenerator<MessageInitShape<typeof UploadFileRequestSchema>> {
  if (isLong) yield { path };
  for await (const piece of body) yield isLong ? piece : { path, ...piece };
}

function written(answer: { file?: FileInfo }): Static<typeof Written> {
  const { path, sizeBytes } = present(answer.file);
  return { path: shownPath(path), size_bytes: Number(sizeBytes) };
}
