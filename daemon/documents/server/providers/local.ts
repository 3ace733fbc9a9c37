import { z } from "zod";
import { MiB } from "../../../../proto/wire/limits.js";
import { JobFailure } from "../../failure.js";
import { REFUSALS, type Extraction, type ParseOrder } from "../../parser/protocol.js";
import type { DocumentRow } from "../catalog/rows.js";
import type { Parts } from "../parts.js";

const Remark = z.string().transform((text) => text.slice(0, 1000));
const Answer = z.union([
  z.object({ code: z.enum(REFUSALS), message: Remark }),
  z.object({
    pages: z.array(z.string()).max(20_000),
    title: Remark.optional(),
    // The start of every PNG.
    thumbnail: z.string().startsWith("iVBORw0KGg").max(MiB).optional(),
    confidence: z.number().min(0).max(1).optional(),
    warnings: z.array(Remark).max(16).optional(),
  }),
]);
const LIMITS_HIT: Record<string, string | undefined> = {
  memory: "reading it takes more memory than a command may use",
  processes: "reading it takes more processes than a command may have",
  output: "its text is too large",
};

export async function readLocally(
  { host }: Parts,
  document: DocumentRow,
  order: ParseOrder,
  signal: AbortSignal,
): Promise<Extraction> {
  const { workspace_id: workspaceId, space, path } = document;
  const { output, exitCode, killedBy, complaint } = await host.parse(
    { workspaceId, space, path, order: JSON.stringify(order) },
    { signal },
  );
  const limit = LIMITS_HIT[/heap out of memory/.test(complaint) ? "memory" : killedBy];
  if (limit) throw new JobFailure("too_large", limit);
  if (complaint.includes("ENOSPC")) throw new JobFailure("too_large", "it does not fit in a command's /tmp");
  const answer = Answer.safeParse(jsonIn(output)).data;
  if (!answer)
    throw new JobFailure(
      "damaged_file",
      `the parser ended with status ${exitCode} on it: ${/^\w*Error.*/m.exec(complaint)?.[0] ?? "no reason given"}`,
    );
  if ("code" in answer) throw new JobFailure(answer.code, answer.message);
  return answer;
}

function jsonIn(bytes: Uint8Array): unknown {
  try {
    return JSON.parse(Buffer.from(bytes).toString());
  } catch {
    return undefined;
  }
}
