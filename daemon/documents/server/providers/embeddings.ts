import { LOCAL_MODEL } from "../../worker/choices.js";
import type { Embedding } from "../../worker/embedder.js";
import type { Parts } from "../parts.js";
import { Account } from "./account.js";
import { embedWithOpenAi } from "./openai.js";

/** Locally, few enough that other jobs get their turns, and a cancellation is soon heeded. */
const AT_ONCE = { local: 8, remote: 64 };

/** Any model but the local one is asked of the provider `openai`. */
export async function embedTexts(
  parts: Parts,
  workspaceId: string,
  { model, texts }: { model: string; texts: string[] },
  signal: AbortSignal,
): Promise<Embedding[]> {
  const account =
    model === LOCAL_MODEL ? undefined : await Account.require(parts, workspaceId, "openai", signal);
  const embeddings: Embedding[] = [];
  while (embeddings.length < texts.length) {
    signal.throwIfAborted();
    const some = texts.slice(embeddings.length, embeddings.length + AT_ONCE[account ? "remote" : "local"]);
    embeddings.push(
      ...(await (account ? embedWithOpenAi(account, model, some) : parts.worker.call("embed", some))),
    );
  }
  return embeddings;
}
