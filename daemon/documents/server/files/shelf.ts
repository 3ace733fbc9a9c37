import { createHash } from "node:crypto";
import { ConnectError, type Client } from "@connectrpc/connect";
import type { FileService } from "../../../../proto/gen/troved/storage/v1/files_pb.js";
import { FileType, type FileInfo } from "../../../../proto/gen/troved/v1/files_pb.js";
import { reasonOf, refusal } from "../../../../proto/wire/errors.js";
import type { Actor } from "../../../../proto/wire/events.js";
import { FILE_PIECE_BYTES, MiB, UPLOAD_MAX_BYTES } from "../../../../proto/wire/limits.js";
import { reclaim } from "../../../../proto/wire/reclaim.js";
import { responseOf } from "../../../access/forward.js";
import type { Place } from "../catalog/rows.js";

/** All that a document has in its namespace is in this folder, but for a file that was there before. */
export const FOLDERS = "documents";
export const folderOf = (id: string): string => `${FOLDERS}/${id}`;

export interface Stored {
  version: string;
  size_bytes: number;
}

/** The files of namespaces. */
export class Shelf {
  constructor(private readonly files: Client<typeof FileService>) {}

  /** Nothing unless it is a regular file. The path that comes back is in its plain form. */
  async stat(place: Place, path: string): Promise<(Stored & { path: string }) | undefined> {
    const answer = await this.files
      .readFile({ namespace: nameOf(place), request: { path, length: 0n } })
      .catch(unlessMissing);
    const file = answer?.response?.file;
    return file?.type === FileType.FILE ? { ...storedOf(file), path: file.path } : undefined;
  }

  async hasFolder(place: Place, path: string): Promise<boolean> {
    return (
      (await this.files.listFiles({ namespace: nameOf(place), request: { path } }).catch(unlessMissing)) !==
      undefined
    );
  }

  async *pieces(
    place: Place,
    path: string,
    signal?: AbortSignal,
  ): AsyncGenerator<{ size?: bigint; data: Uint8Array }> {
    const over = new AbortController();
    const call = { signal: signal ? AbortSignal.any([signal, over.signal]) : over.signal };
    try {
      for await (const answer of this.files.downloadFile(
        { namespace: nameOf(place), request: { path } },
        call,
      )) {
        const { file, data } = responseOf(answer);
        if (file && file.sizeBytes > UPLOAD_MAX_BYTES) throw tooLarge();
        reclaim(data.length);
        yield { size: file?.sizeBytes, data };
      }
    } finally {
      over.abort();
    }
  }

  async read(place: Place, path: string, signal?: AbortSignal): Promise<Buffer> {
    const pieces: Uint8Array[] = [];
    for await (const { data } of this.pieces(place, path, signal)) pieces.push(data);
    return Buffer.concat(pieces);
  }

  async sha256(place: Place, path: string): Promise<string> {
    const hash = createHash("sha256");
    for await (const { data } of this.pieces(place, path)) hash.update(data);
    return hash.digest("hex");
  }

  async write(
    place: Place,
    path: string,
    content: Uint8Array | AsyncIterable<Uint8Array>,
    actor?: Actor,
  ): Promise<Stored> {
    async function* messages(): AsyncGenerator<object> {
      yield { namespace: nameOf(place), actor, request: { path } };
      for await (const whole of content instanceof Uint8Array ? [content] : content) {
        for (let at = 0; at < whole.length; at += FILE_PIECE_BYTES)
          yield { request: { data: whole.subarray(at, at + FILE_PIECE_BYTES) } };
      }
      yield { request: { last: true } };
    }
    return storedOf(responseOf(await this.files.uploadFile(messages())).file!);
  }

  async remove(place: Place, path: string, actor?: Actor): Promise<void> {
    await this.files.deleteFile({ namespace: nameOf(place), actor, request: { path } }).catch(unlessMissing);
  }
}

export function tooLarge(): Error {
  return refusal("too_large", `a document may have ${UPLOAD_MAX_BYTES / MiB} MiB`);
}

/** A path that leads nowhere, or through a loop of links. */
export function unlessMissing(error: unknown): undefined {
  if (
    error instanceof ConnectError &&
    ["not_found", "not_a_file", "not_a_directory", "invalid_path"].includes(reasonOf(error))
  )
    return;
  throw error;
}

function nameOf({ workspace_id, space }: Place): { workspaceId: string; name: string } {
  return { workspaceId: workspace_id, name: space };
}

function storedOf({ version, sizeBytes }: FileInfo): Stored {
  return { version, size_bytes: Number(sizeBytes) };
}
