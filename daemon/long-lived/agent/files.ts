import { randomUUID } from "node:crypto";
import { constants } from "node:fs";
import {
  lstat,
  mkdir,
  open,
  opendir,
  readlink,
  rename,
  rm,
  stat,
  unlink,
  type FileHandle,
} from "node:fs/promises";
import { dirname, join } from "node:path";
import { MiB, UPLOAD_MAX_BYTES } from "../../../proto/wire/limits.js";
import { SPOOL } from "../../sandbox/bubblewrap.js";
import { runTool } from "./child.js";
import type { Handlers } from "./main.js";
import { LIMITS, type FileFacts } from "./protocol.js";
import { Refusal, refusalOf } from "./refusal.js";

type Names = "open" | "read" | "spool" | "write" | "close" | "mkdir" | "move" | "remove" | "stat" | "list";

const { O_CREAT, O_NONBLOCK, O_RDONLY, O_TRUNC, O_WRONLY } = constants;
/** For a handle whose caller went away without a word. */
const HANDLE_IDLE_MS = 5 * 60_000;

/** Paths are absolute. */
export function fileOperations(): Pick<Handlers, Names> {
  const handles = new Map<number, { file: FileHandle; idle: NodeJS.Timeout }>();
  let lastHandle = 0;
  const close = async (handle: number): Promise<void> => {
    const held = handles.get(handle);
    handles.delete(handle);
    clearTimeout(held?.idle);
    await held?.file.close();
  };
  const hold = (file: FileHandle): number => {
    const handle = ++lastHandle;
    handles.set(handle, { file, idle: setTimeout(() => void close(handle), HANDLE_IDLE_MS) });
    return handle;
  };
  const fileOf = (handle: number): FileHandle => {
    const held = handles.get(handle);
    if (!held) throw new Refusal("conflict", "the transfer paused for too long");
    held.idle.refresh();
    return held.file;
  };

  return {
    open: async ({ path }) => ({ handle: hold(await openRegular(path, O_RDONLY)) }),
    async read({ handle }) {
      const { buffer, bytesRead } = await fileOf(handle).read({
        buffer: Buffer.allocUnsafe(LIMITS.pieceBytes),
      });
      return { data: buffer.toString("base64", 0, bytesRead) };
    },
    async spool({ handle, data }) {
      handle ??= hold(await openNameless());
      await fileOf(handle).appendFile(data, "base64");
      return { handle };
    },
    async write({ path, handle, data }) {
      const start =
        handle === undefined
          ? []
          : fileOf(handle).createReadStream({ start: 0, autoClose: false, highWaterMark: MiB });
      await makeParents(path);
      const file = await openRegular(path, O_WRONLY | O_CREAT | O_TRUNC);
      try {
        for await (const piece of start) await file.appendFile(piece as Buffer);
        await file.appendFile(data, "base64");
      } finally {
        await file.close();
      }
    },
    close: ({ handle }) => close(handle),
    async mkdir({ path, recursive }) {
      if (recursive) await makeParents(path);
      const isThere = recursive && (await stat(path).catch(() => undefined))?.isDirectory();
      if (!isThere) await mkdir(path).catch(asDirectory(dirname(path)));
    },
    move,
    async remove({ path }) {
      if (path === "/") throw new Refusal("permission_denied", "the root cannot be deleted");
      if ((await lstat(path)).isDirectory()) await rm(path, { recursive: true });
      else await unlink(path);
    },
    stat: ({ path }) => factsOf(path),
    list,
  };
}

/** Opening a FIFO must not wait for its other end. */
async function openRegular(path: string, flags: number): Promise<FileHandle> {
  const file = await open(path, flags | O_NONBLOCK, 0o644);
  const stats = await file.stat();
  if (stats.isFile() && stats.size <= UPLOAD_MAX_BYTES) return file;
  await file.close();
  if (stats.isFile())
    throw new Refusal("too_large", `${JSON.stringify(path)} is larger than ${UPLOAD_MAX_BYTES / MiB} MiB`);
  throw new Refusal(
    "not_a_file",
    `${JSON.stringify(path)} is ${stats.isDirectory() ? "a directory" : "no regular file"}`,
  );
}

async function openNameless(): Promise<FileHandle> {
  const path = join(SPOOL, randomUUID());
  const file = await open(path, "wx+", 0o600);
  await unlink(path);
  return file;
}

async function makeParents(path: string): Promise<void> {
  // Node's recursive kind takes a read-only filesystem for a missing parent.
  const parent = dirname(path);
  if (await lstat(parent).catch(() => undefined)) return;
  await makeParents(parent);
  await mkdir(parent).catch(
    (error: NodeJS.ErrnoException) => error.code === "EEXIST" || Promise.reject(error),
  );
}

function asDirectory(path: string): (error: NodeJS.ErrnoException) => never {
  return (error) => {
    throw error.code === "ENOENT"
      ? new Refusal("directory_not_found", `${JSON.stringify(path)} does not exist`)
      : error;
  };
}

async function move({ source, destination }: { source: string; destination: string }): Promise<void> {
  await lstat(source);
  try {
    await makeParents(destination);
    await rename(source, destination);
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code !== "EXDEV") throw refusalOf(error, destination);
    await runTool("mv", ["-fT", "--", source, destination]).catch(({ stderr }: { stderr: string }) => {
      throw new Refusal(
        /denied|Read-only/.test(stderr) ? "permission_denied" : "conflict",
        stderr.trim().split("\n")[0]!,
      );
    });
  }
}

async function factsOf(path: string): Promise<FileFacts> {
  const stats = await lstat(path);
  const target = stats.isSymbolicLink() ? await readlink(path) : undefined;
  return { path, mode: stats.mode, size: stats.size, modifiedMs: Math.floor(stats.mtimeMs), target };
}

async function list({ path }: { path: string }): Promise<FileFacts[]> {
  const names: string[] = [];
  for await (const { name } of await opendir(path).catch(asDirectory(path))) {
    if (names.push(name) > LIMITS.listedEntries)
      throw new Refusal("too_large", `${JSON.stringify(path)} has more than ${LIMITS.listedEntries} entries`);
  }
  // One that has gone meanwhile, or whose name is not UTF-8, is left out.
  return (await Promise.all(names.sort().map((name) => factsOf(join(path, name)).catch(() => [])))).flat();
}
