import { INIT_PATH, MEMORY_PATH, WorkspaceBootstrap } from "./bootstrap.js";
import type { Call, ClientOptions } from "./connection.js";
import { Documents } from "./documents.js";
import { concat, download, isCut, openFile, sizeOf, textOf } from "./download.js";
import { orNull, TroveError, TroveExecError } from "./errors.js";
import { chain, run, stream } from "./exec.js";
import { KeyClient } from "./key-client.js";
import { everyItem } from "./paging.js";
import { fileRoute, relativePath, ROOT, segment } from "./paths.js";
import { Sandboxes } from "./sandboxes.js";
import type * as t from "./types.js";
import { lastChangeIn } from "./undo.js";

type Restored = { checkpoint_id: string };

/** One namespace's commands, files and history. A path may start with `workspace/`, or not. */
export class TroveClient extends KeyClient {
  readonly documents = new Documents(this.connection);
  readonly sandboxes = new Sandboxes(this.connection);
  protected readonly ownNamespace: string | undefined;

  /** A key that is locked to a namespace needs none. */
  constructor(
    apiKey: string,
    readonly namespace?: string | null,
    options: ClientOptions = {},
  ) {
    if (typeof namespace === "string" && !/^[\w-]{1,128}$/.test(namespace)) {
      const rule = "use 1 to 128 letters, digits, '-' or '_'";
      throw new TroveError(`invalid namespace ${JSON.stringify(namespace)}: ${rule}`, 400, {
        code: "invalid_namespace",
      });
    }
    super(apiKey, namespace ? { "x-namespace": namespace } : {}, options);
    this.ownNamespace = namespace ?? undefined;
  }

  /** The command's stdout. Throws a TroveExecError unless it exits with 0. */
  async exec(command: string, options?: t.ExecOptions): Promise<string> {
    const result = await this.execDetailed(command, options);
    if (result.exit_code !== 0) throw new TroveExecError(command, result);
    return result.stdout;
  }

  /** The result, whatever the exit code. */
  execDetailed(command: string, options: t.ExecOptions = {}): Promise<t.ExecResult> {
    return run(this.connection, command, options);
  }

  /** Runs the commands in one shell, up to the first that fails. */
  async execChain(commands: readonly string[], options?: t.ExecOptions): Promise<t.ExecResult> {
    return this.execDetailed(chain(commands), options);
  }

  /** All output as it comes, and then the result. Leaving the loop ends the command. */
  execStream(command: string, options: t.ExecOptions = {}): AsyncGenerator<t.ExecEvent> {
    return stream(this.connection, command, options);
  }

  /** Replaces a file with up to 10 MiB of text, making its parents. */
  async write(path: string, content: string, { signal }: t.CallOptions = {}): Promise<t.FileResult> {
    return this.post<t.FileResult>("/write", "path", { json: { path: relativePath(path), content }, signal });
  }

  /** The same for up to 100 MiB of bytes. */
  async upload(path: string, body: t.UploadData, { signal }: t.CallOptions = {}): Promise<t.FileResult> {
    return this.post<t.FileResult>(fileRoute(path), "path", {
      method: "PUT",
      body,
      signal,
      timeoutMs: Infinity,
    });
  }

  /** Removes a file or a whole directory, and returns its path. `workspace/` empties the namespace. */
  async delete(path: string, { signal }: t.CallOptions = {}): Promise<string> {
    // An unset variable must not empty the namespace.
    if (path === "")
      throw new TroveError('the path is empty; "workspace/" is the root', 400, { code: "invalid_path" });
    const call = { json: { path: relativePath(path) }, signal, timeoutMs: Infinity };
    return (await this.post<{ deleted: string }>("/delete", "deleted", call)).deleted;
  }

  /** Directories, then files. If it is `truncated`, its `next_cursor` leads on. */
  async listDir(
    path = ROOT,
    {
      recursive,
      cursor,
      checkpoint,
      signal,
    }: t.ReadOptions & { recursive?: boolean; cursor?: string | null } = {},
  ): Promise<t.ListResult> {
    type Answer = t.Page<"entries", t.FileInfo> & { truncated: boolean };
    const query = { path: ROOT + relativePath(path), recursive, cursor, checkpoint };
    const { entries, truncated, next_cursor } = await this.connection.json<Answer>("/v1/files", "entries", {
      query,
      signal,
    });
    // Not enumerable, so that the result compares and prints as the array that it is.
    const more = { truncated: { value: truncated }, next_cursor: { value: next_cursor } };
    return Object.defineProperties(entries, more) as t.ListResult;
  }

  /** The whole file: as text if it is UTF-8, and otherwise as bytes. */
  async read(path: string, options?: t.ReadOptions): Promise<string | Uint8Array> {
    const bytes = await this.readBytes(path, options);
    return textOf(bytes) ?? bytes;
  }

  /** The whole file. A binary one is a TroveError with the status 415. */
  async readText(path: string, options?: t.ReadOptions): Promise<string> {
    const content = await this.read(path, options);
    if (typeof content === "string") return content;
    throw new TroveError(`${path} is not UTF-8 text; readBytes can read it`, 415);
  }

  /** A file's size and time, and up to 1 MiB of its text. */
  async readFile(path: string, { checkpoint, signal }: t.ReadOptions = {}): Promise<t.FileContent> {
    const query = { path: ROOT + relativePath(path), checkpoint };
    return this.connection.json<t.FileContent>("/v1/files/content", "encoding", { query, signal });
  }

  /** The whole file. */
  async readBytes(path: string, options?: t.ReadOptions): Promise<Uint8Array> {
    return concat(await this.download(path, options));
  }

  /** Up to 100 MiB, and whether there is more. */
  async readBytesFull(path: string, options: t.ReadOptions = {}): Promise<t.BytesContent> {
    const response = await openFile(this.connection, path, options);
    const content = await concat(this.connection.pieces(response, options.signal));
    return { content, size_bytes: sizeOf(response), truncated: isCut(response) };
  }

  /** A file of any size, in pieces. */
  async download(path: string, options: t.ReadOptions = {}): Promise<t.Download> {
    return download(this.connection, path, options);
  }

  /** Sets the script that is sourced before every command. */
  setInit(script: string, options?: t.CallOptions): Promise<t.FileResult> {
    return this.write(INIT_PATH, script, options);
  }

  getInit(options?: t.CallOptions): Promise<string | null> {
    return orNull(this.readText(INIT_PATH, options));
  }

  /** False if there was none. */
  async clearInit(options?: t.CallOptions): Promise<boolean> {
    return (await orNull(this.delete(INIT_PATH, options))) !== null;
  }

  async bootstrap({ signal }: t.CallOptions = {}): Promise<WorkspaceBootstrap> {
    const textAt = async (path: string): Promise<string | null> =>
      (await orNull(this.readFile(path, { signal })))?.content ?? null;
    const [listing, script, note] = await Promise.all([
      this.listDir(ROOT, { recursive: true, signal }),
      textAt(INIT_PATH),
      textAt(MEMORY_PATH),
    ]);
    return new WorkspaceBootstrap(await this.name(signal), listing, script, note);
  }

  createSnapshot(label?: string | null, { signal }: t.CallOptions = {}): Promise<t.Snapshot> {
    return this.post<t.Snapshot>("/v1/snapshots", "snapshot_id", {
      json: { label },
      signal,
      timeoutMs: Infinity,
    });
  }

  /** Newest first. */
  async listSnapshots({ signal }: t.CallOptions = {}): Promise<t.Snapshot[]> {
    return (await this.connection.json<{ snapshots: t.Snapshot[] }>("/v1/snapshots", "snapshots", { signal }))
      .snapshots;
  }

  /** Replaces all files, and returns how many there are now. */
  async restoreSnapshot(id: string, { signal }: t.CallOptions = {}): Promise<number> {
    const route = `/v1/snapshots/${segment(id)}/restore`;
    const call = { signal, timeoutMs: Infinity };
    return (await this.post<{ files_restored: number }>(route, "files_restored", call)).files_restored;
  }

  async deleteSnapshot(id: string, { signal }: t.CallOptions = {}): Promise<void> {
    await this.remove(`/v1/snapshots/${segment(id)}`, signal);
  }

  /** The `.tar.gz`, in pieces. */
  async downloadSnapshot(id: string, { signal }: t.CallOptions = {}): Promise<AsyncIterable<Uint8Array>> {
    return this.connection.pieces(
      await this.connection.open(`/v1/snapshots/${segment(id)}/download`, { signal }),
      signal,
    );
  }

  /** Stores a `.tar` or `.tar.gz` as a snapshot. The files change only when it is restored. */
  importSnapshot(
    body: t.UploadData,
    { label, signal }: t.CallOptions & { label?: string } = {},
  ): Promise<t.Snapshot> {
    const call = { method: "PUT", query: { label }, body, signal, timeoutMs: Infinity };
    return this.post<t.Snapshot>("/v1/snapshots/import", "snapshot_id", call);
  }

  createCheckpoint(label?: string | null, { signal }: t.CallOptions = {}): Promise<t.Checkpoint> {
    return this.post<t.Checkpoint>("/v1/checkpoints", "checkpoint_id", { json: { label }, signal });
  }

  /** Newest first. */
  listCheckpoints(options?: t.PageOptions): Promise<t.Page<"checkpoints", t.Checkpoint>> {
    return this.page<"checkpoints", t.Checkpoint>("/v1/checkpoints", "checkpoints", options);
  }

  /** Returns a checkpoint of the state that it replaced. */
  async restoreCheckpoint(id: string, { signal }: t.CallOptions = {}): Promise<string> {
    const route = `/v1/checkpoints/${segment(id)}/restore`;
    return (await this.post<Restored>(route, "checkpoint_id", { signal })).checkpoint_id;
  }

  async deleteCheckpoint(id: string, { signal }: t.CallOptions = {}): Promise<void> {
    await this.remove(`/v1/checkpoints/${segment(id)}`, signal);
  }

  /** What changed from a checkpoint to another, or to the live state. */
  async diff(
    from: string,
    options: t.PageOptions & { to?: string } = {},
  ): Promise<t.Page<"changes", t.Change>> {
    return this.page<"changes", t.Change>(
      `/v1/checkpoints/${segment(from)}/diff`,
      "changes",
      options,
      options.to,
    );
  }

  /** The checkpoint that `undo` would restore. */
  lastChange({ signal }: t.CallOptions = {}): Promise<t.Checkpoint | null> {
    return lastChangeIn(everyItem("checkpoints", (cursor) => this.listCheckpoints({ cursor, signal })));
  }

  /**
   * Goes back to before the last command that changed something, which also takes back any write since. Each call
   * goes one step further. Null if there is nothing to undo.
   */
  async undo(options?: t.CallOptions): Promise<t.Undone | null> {
    const restored = await this.lastChange(options);
    return (
      restored && { restored, checkpoint_id: await this.restoreCheckpoint(restored.checkpoint_id, options) }
    );
  }

  /** Copies the files to a namespace that holds none, in constant time. */
  async fork(name: string, { checkpoint, signal }: t.ReadOptions = {}): Promise<t.NamespaceInfo> {
    const route = `/v1/namespaces/${segment(await this.name(signal))}/fork`;
    return this.post<t.NamespaceInfo>(route, "name", { json: { name, checkpoint_id: checkpoint }, signal });
  }

  /** Those that the key may use, by name. */
  listNamespaces(options?: t.PageOptions): Promise<t.Page<"namespaces", t.NamespaceInfo>> {
    return this.page<"namespaces", t.NamespaceInfo>("/v1/namespaces", "namespaces", options);
  }

  /** Removes it for good, with its checkpoints and snapshots. */
  async deleteNamespace(name: string, { signal }: t.CallOptions = {}): Promise<void> {
    await this.remove(`/v1/namespaces/${segment(name)}`, signal);
  }

  private async name(signal?: AbortSignal): Promise<string> {
    const name = this.namespace ?? (await this.me({ signal })).namespace;
    if (name) return name;
    throw new TroveError("the client needs a namespace, as its key is locked to none", 400, {
      code: "invalid_namespace",
    });
  }

  private post<T>(route: string, expected: keyof T & string, call: Call): Promise<T> {
    return this.connection.json<T>(route, expected, { method: "POST", ...call });
  }

  private remove(route: string, signal?: AbortSignal): Promise<unknown> {
    return this.connection.json<{ deleted: boolean }>(route, "deleted", { method: "DELETE", signal });
  }

  private page<Name extends string, Item>(
    route: string,
    name: Name,
    { limit, cursor, signal }: t.PageOptions = {},
    to?: string,
  ): Promise<t.Page<Name, Item>> {
    return this.connection.json<t.Page<Name, Item>>(route, name, { query: { limit, cursor, to }, signal });
  }
}
