import { isUtf8 } from "node:buffer";
import { Type, type Static } from "@sinclair/typebox";
import { FileType, type FileInfo } from "../../proto/gen/troved/v1/files_pb.js";
import type { Daemon } from "../daemon.js";
import { asCaller } from "../http/as-caller.js";
import { Nullable, type Api } from "../http/schemas.js";
import { decode, wholeLength } from "../utf8.js";
import { isoTime, present, Time } from "../http/fields.js";
import { AtCheckpoint, NamespaceHeader, NextCursor, ShownPath } from "./fields.js";
import { baseName, queriedPath, shownPath } from "./paths.js";

const QueriedPath = Type.String({ description: "With or without the `workspace/` prefix" });

const Entry = Type.Object({
  name: Type.String(),
  path: ShownPath,
  is_dir: Type.Boolean(),
  size_bytes: Nullable(Type.Integer({ description: "Null for a directory" })),
  modified_at: Time,
});

const Listing = Type.Object({
  entries: Type.Array(Entry),
  truncated: Type.Boolean({ description: "A limit on entries or levels left something out" }),
  next_cursor: NextCursor,
});

const Content = Type.Object({
  path: ShownPath,
  size_bytes: Type.Integer({ description: "Of the whole file" }),
  modified_at: Time,
  encoding: Type.String({ enum: ["utf-8", "binary"] }),
  content: Nullable(Type.String({ description: "Null for a binary file" })),
  truncated: Type.Boolean(),
});

export function readRoutes(api: Api, daemon: Daemon): void {
  api.get(
    "/v1/files",
    {
      schema: {
        operationId: "listFiles",
        summary: "List a directory: its directories, then its files",
        tags: ["files"],
        headers: NamespaceHeader,
        querystring: Type.Object({
          path: Type.Optional(QueriedPath),
          recursive: Type.Optional(Type.Boolean({ description: "Depth first, to 20 levels" })),
          cursor: Type.Optional(Type.String()),
          checkpoint: AtCheckpoint,
        }),
        response: { 200: Listing },
      },
    },
    async (request) => {
      const { path = "", recursive, cursor, checkpoint } = request.query;
      const page = await daemon.files.listFiles(
        { path: queriedPath(path), recursive, cursor, checkpointId: checkpoint },
        asCaller(request),
      );
      return {
        entries: page.entries.map(toEntry),
        truncated: page.truncated,
        next_cursor: page.nextCursor || null,
      };
    },
  );

  api.get(
    "/v1/files/content",
    {
      schema: {
        operationId: "readFile",
        summary: "Read up to 1 MiB of a text file",
        tags: ["files"],
        headers: NamespaceHeader,
        querystring: Type.Object({ path: QueriedPath, checkpoint: AtCheckpoint }),
        response: { 200: Content },
      },
    },
    async (request) => {
      const answer = await daemon.files.readFile(
        { path: queriedPath(request.query.path), checkpointId: request.query.checkpoint },
        asCaller(request),
      );
      return toContent(present(answer.file), answer.content);
    },
  );
}

function toEntry(file: FileInfo): Static<typeof Entry> {
  const isDirectory = file.type === FileType.DIRECTORY;
  return {
    name: baseName(file.path),
    path: shownPath(file.path),
    is_dir: isDirectory,
    size_bytes: isDirectory ? null : Number(file.sizeBytes),
    modified_at: isoTime(file.modifiedAt),
  };
}

function toContent(file: FileInfo, bytes: Uint8Array): Static<typeof Content> {
  const truncated = bytes.length < file.sizeBytes;
  // A character that our own cut went through does not make the file binary.
  const kept = truncated ? bytes.subarray(0, wholeLength(bytes)) : bytes;
  const isText = isUtf8(kept);
  return {
    path: shownPath(file.path),
    size_bytes: Number(file.sizeBytes),
    modified_at: isoTime(file.modifiedAt),
    encoding: isText ? "utf-8" : "binary",
    content: isText ? decode(kept).text : null,
    truncated,
  };
}
