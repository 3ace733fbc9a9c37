import { z } from "zod";
import type { Account } from "./account.js";
import { formWith, type Extracted, type Source } from "./source.js";

const Chunks = z.array(z.object({ content: z.string() }));
const Parsed = z.object({
  job_id: z.string().max(256),
  usage: z.object({ num_pages: z.number() }),
  result: z.union([
    z.object({ type: z.literal("full"), chunks: Chunks }),
    z.object({ type: z.literal("url"), url: z.url() }),
  ]),
});

export async function readWithReducto(account: Account, source: Source): Promise<Extracted> {
  const { file_id } = await account.ask(z.object({ file_id: z.string() }), "/upload", formWith(source));
  const order = {
    input: file_id,
    formatting: { table_output_format: "md" },
    retrieval: { chunking: { chunk_mode: "page" } },
  };
  const { job_id, usage, result } = await account.ask(Parsed, "/parse", order);
  // A large result lies at a signed URL.
  const found =
    result.type === "full"
      ? result
      : await account.ask(z.union([z.object({ chunks: Chunks }), Chunks]), result.url);
  return {
    pages: (Array.isArray(found) ? found : found.chunks).map(({ content }) => content),
    raw: { job_id, usage },
  };
}
