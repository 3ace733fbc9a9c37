import { structuredPatch } from "diff";
import type { TroveClient } from "./client.js";
import { TroveError } from "./errors.js";
import type { CallOptions, Change } from "./types.js";

const DIFF_TIMEOUT_MS = 2000;

/** The hunks of a unified diff of one changed file, or one line that says why there are none. */
export async function patchOf(
  client: TroveClient,
  { path, change }: Change,
  { from, to, signal }: CallOptions & { from: string; to?: string },
): Promise<string[]> {
  const textAt = async (checkpoint: string | undefined, isAbsent: boolean): Promise<string | null> => {
    if (isAbsent) return "";
    try {
      const { content, truncated } = await client.readFile(path, { checkpoint, signal });
      return truncated || content?.includes("\0") ? null : content;
    } catch (error) {
      // A link that leads nowhere, or what is no regular file.
      if (error instanceof TroveError && [400, 404, 409].includes(error.statusCode ?? 0)) return null;
      throw error;
    }
  };
  const [before, after] = await Promise.all([
    textAt(from, change === "created"),
    textAt(to, change === "deleted"),
  ]);
  if (before === null || after === null) return ["(not text, or over 1 MiB)"];
  const patch = structuredPatch(path, path, before, after, "", "", { context: 3, timeout: DIFF_TIMEOUT_MS });
  if (!patch) return ["(too many changes to show)"];
  if (patch.hunks.length === 0) return [change === "modified" ? "(the same text)" : "(empty)"];
  const range = (start: number, lines: number): string => `${lines === 0 ? start - 1 : start},${lines}`;
  return patch.hunks.flatMap(({ oldStart, oldLines, newStart, newLines, lines }) => [
    `@@ -${range(oldStart, oldLines)} +${range(newStart, newLines)} @@`,
    ...lines,
  ]);
}
