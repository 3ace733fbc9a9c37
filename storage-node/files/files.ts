import { refusal } from "../../proto/wire/errors.js";
import type * as api from "../../proto/gen/troved/v1/files_pb.js";
import {
  MiB,
  FILE_PIECE_BYTES,
  READ_MAX_BYTES,
  UPLOAD_MAX_BYTES,
  WRITE_MAX_BYTES,
} from "../../proto/wire/limits.js";
import { reclaim } from "../../proto/wire/reclaim.js";
import { read } from "../fs/content.js";
import { S_IFDIR, type Inode } from "../fs/inode.js";
import { holdVersion, using, type Borrowed } from "../fs/versions.js";
import type { Volume } from "../fs/volume.js";
import { noSuchCheckpoint } from "../history/checkpoints.js";
import type { History } from "../history/history.js";
import type { Namespace, NamespaceName, Namespaces } from "../namespaces/namespaces.js";
import { Pacer } from "../store/pacer.js";
import { settle } from "../views/view.js";
import { deleteFile, type OnDeleted } from "./delete.js";
import { fileInfo, type FileInfo } from "../fs/file-info.js";
import { listFiles, type Listing } from "./list.js";
import { parsePath, pathText, type Path } from "../fs/path.js";
import { findFile, notAFile, notFound } from "./resolve.js";
import { needsStaging, planWrite, putFile, Staged } from "./write.js";

type Name = NamespaceName | undefined;
type Piece = Pick<api.UploadFileRequest, "data" | "last">;
/** Called in the same turn as the change, so that what it stores is in the same commit. */
type OnPut = (file: FileInfo) => void;

/** The file API on top of the core: paths in place of inodes, and every change durable before it is answered. */
export class Files {
  constructor(
    private readonly namespaces: Namespaces,
    private readonly history: History,
  ) {}

  async write(name: Name, { path, content }: api.WriteFileRequest, onPut: OnPut): Promise<FileInfo> {
    if (content.length > WRITE_MAX_BYTES) throw tooLarge("a write", WRITE_MAX_BYTES);
    if (needsStaging(content)) return this.upload(name, path, [{ data: content, last: true }], onPut);
    const parsed = parseFilePath(path);
    return this.namespaces.open(name).use(({ volume }) => put(volume, parsed, content, onPut));
  }

  async upload(
    name: Name,
    path: string,
    pieces: AsyncIterable<Piece> | Piece[],
    onPut: OnPut,
  ): Promise<FileInfo> {
    const parsed = parseFilePath(path);
    const { store } = this.namespaces;
    await this.namespaces.find(name)?.use(({ volume }) => planWrite(volume, parsed, 0));
    const staged = new Staged(store);
    return using(staged.scratch, async () => {
      for await (const { data, last } of pieces) {
        if (staged.size + data.length > UPLOAD_MAX_BYTES) throw tooLarge("an upload", UPLOAD_MAX_BYTES);
        store.atomically(() => staged.append(data));
        if (last) return this.namespaces.open(name).use(({ volume }) => put(volume, parsed, staged, onPut));
        reclaim(data.length);
        if (store.db.backlogged) await store.db.sync();
      }
      throw refusal("invalid_argument", "the upload was cut off: no message had `last` set");
    });
  }

  async read(name: Name, request: api.ReadFileRequest): Promise<{ file: FileInfo; content: Uint8Array }> {
    const path = parsePath(request.path);
    return using(await this.hold(name, path, request.checkpointId), (volume) => {
      const inode = findFile(volume, path);
      const length = Math.min(Number(request.length ?? Infinity), READ_MAX_BYTES);
      return {
        file: fileInfo(path, inode),
        content: readRange(volume, inode, Number(request.offset), length),
      };
    });
  }

  async *download(
    name: Name,
    request: api.DownloadFileRequest,
  ): AsyncGenerator<{ file?: FileInfo; data: Uint8Array }> {
    const path = parsePath(request.path);
    const held = await this.hold(name, path, request.checkpointId);
    try {
      const inode = findFile(held.volume, path);
      let offset = Number(request.offset);
      if (offset < 0) offset = Math.max(0, inode.size + offset);
      const end = Math.min(inode.size, offset + Number(request.length ?? Infinity));
      let file: FileInfo | undefined = fileInfo(path, inode);
      for (; file || offset < end; offset += FILE_PIECE_BYTES, file = undefined) {
        yield { file, data: readRange(held.volume, inode, offset, Math.min(FILE_PIECE_BYTES, end - offset)) };
        reclaim(Math.min(FILE_PIECE_BYTES, inode.size));
      }
    } finally {
      held.close();
    }
  }

  async list(name: Name, request: api.ListFilesRequest, signal: AbortSignal): Promise<Listing> {
    const path = parsePath(request.path);
    const isUnused = path.length === 0 && !request.checkpointId && !this.namespaces.has(name);
    if (isUnused) return { entries: [], truncated: false, nextCursor: "" };
    const held = await this.hold(name, path, request.checkpointId);
    return using(held, (volume) => listFiles(volume, path, request, new Pacer(signal)));
  }

  /** Returns the path in its plain form. */
  async delete(name: Name, request: api.DeleteFileRequest, onDeleted: OnDeleted): Promise<string> {
    const path = parsePath(request.path);
    const found = path.length === 0 ? this.namespaces.find(name) : this.existing(name, path);
    await found?.use(async (namespace) => {
      await deleteFile(namespace, path, onDeleted);
      await settle(namespace.volume);
    });
    return pathText(path);
  }

  private hold(name: Name, path: Path, checkpointId: string): Promise<Borrowed> {
    if (checkpointId && !this.namespaces.has(name)) throw noSuchCheckpoint();
    const { store } = this.namespaces;
    return this.existing(name, path).use((found) =>
      holdVersion(store, this.history.versionOf(found, checkpointId)),
    );
  }

  /** Reading a namespace does not make it. */
  private existing(name: Name, path: Path): Namespace {
    const namespace = this.namespaces.find(name);
    if (!namespace) throw path.length === 0 ? notAFile(path, S_IFDIR) : notFound(path);
    return namespace;
  }
}

async function put(
  volume: Volume,
  path: Path,
  content: Uint8Array | Staged,
  onPut: OnPut,
): Promise<FileInfo> {
  const file = fileInfo(
    path,
    volume.store.atomically(() => putFile(volume, path, content)),
  );
  onPut(file);
  await settle(volume);
  return file;
}

function readRange(volume: Volume, inode: Inode, offset: number, length: number): Uint8Array {
  const content = Buffer.allocUnsafe(Math.max(0, Math.min(length, inode.size - offset)));
  read(volume, inode, offset, content);
  return content;
}

function parseFilePath(text: string): Path {
  const path = parsePath(text);
  if (path.length === 0) throw refusal("invalid_path", "the path is empty: it must name a file");
  if (/\/\.?$/.test(text)) throw refusal("invalid_path", "the path ends in a slash: it must name a file");
  return path;
}

function tooLarge(what: string, maxBytes: number): Error {
  return refusal("too_large", `the content is too large: ${what} holds at most ${maxBytes / MiB} MiB`);
}
