import type { Happening } from "../../proto/wire/events.js";

const shown = (path: string): string => `workspace/${path}`;

export function fileWritten(
  { path, sizeBytes }: { path: string; sizeBytes: bigint },
  source: "write" | "upload" | "exec",
): Happening {
  return { type: "file.written", data: { path: shown(path), size_bytes: Number(sizeBytes), source } };
}

export function fileDeleted(path: string, isDirectory: boolean, source: "delete" | "exec"): Happening {
  return { type: "file.deleted", data: { path: shown(path), is_dir: isDirectory, source } };
}
