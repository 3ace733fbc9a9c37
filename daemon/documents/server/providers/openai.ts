import { StringDecoder } from "node:string_decoder";
import { z } from "zod";
import { MiB } from "../../../../proto/wire/limits.js";
import { JobFailure } from "../../failure.js";
import type { Embedding } from "../../worker/embedder.js";
import { normalized } from "../../worker/vectors.js";
import { RemoteError } from "../remote.js";
import type { Account } from "./account.js";
import { formWith, INSTRUCTION, transcribed, type Extracted, type Source } from "./source.js";

const DEFAULT_MODELS = { chat: "gpt-4o-mini", speech: "whisper-1" };
const DIMENSIONS_MAX = 4096;
const STREAM_MAX_BYTES = 8 * MiB;

const Text = z.object({ content: z.string().nullish() });
const Completion = z.object({
  choices: z.array(z.object({ message: Text, finish_reason: z.string().nullish() })).min(1),
});
const Delta = z.object({
  choices: z.array(z.object({ delta: Text.optional(), finish_reason: z.string().nullish() })).default([]),
  error: z.object({ message: z.string() }).optional(),
});
const Embeddings = z.object({
  data: z.array(z.object({ index: z.number(), embedding: z.array(z.number()).min(1).max(DIMENSIONS_MAX) })),
  usage: z.object({ prompt_tokens: z.number().min(0).max(1e9) }).optional(),
});

export async function readWithWhisper(account: Account, source: Source): Promise<Extracted> {
  const model = account.model ?? DEFAULT_MODELS.speech;
  // Of the formats, only this one is served by every model.
  const form = formWith(source, { model, response_format: "json" });
  return {
    pages: [(await account.ask(z.object({ text: z.string() }), "/audio/transcriptions", form)).text],
    raw: { model },
  };
}

export async function readWithOpenAi(
  account: Account,
  { filename, contentType, bytes }: Source,
): Promise<Extracted> {
  const isImage = contentType.startsWith("image/");
  if (!isImage && contentType !== "application/pdf")
    throw new JobFailure("unsupported_format", "the provider openai reads only PDFs and images");
  const url = `data:${contentType};base64,${bytes.toString("base64")}`;
  const part = isImage
    ? { type: "image_url", image_url: { url } }
    : { type: "file", file: { filename, file_data: url } };
  const model = account.model ?? DEFAULT_MODELS.chat;
  const messages = [{ role: "user", content: [part, { type: "text", text: INSTRUCTION }] }];
  const { message, finish_reason } = (await account.ask(Completion, "/chat/completions", { model, messages }))
    .choices[0]!;
  if (!message.content) throw new RemoteError("openai gave no text", undefined, false);
  return transcribed(message.content, (finish_reason ?? "stop") !== "stop", { model });
}

/** The API counts tokens only for all texts together, so each gets its share by length. */
export async function embedWithOpenAi(
  account: Account,
  model: string,
  input: string[],
): Promise<Embedding[]> {
  const { data, usage } = await account.ask(Embeddings, "/embeddings", {
    model,
    input,
    encoding_format: "float",
  });
  const tokensPerChar = (usage?.prompt_tokens ?? 0) / input.join("").length;
  return input.map((text, index) => {
    const found = data.find((one) => one.index === index)?.embedding;
    if (!found || found.length !== data[0]!.embedding.length)
      throw new RemoteError("openai: the answer lacks an embedding", undefined, false);
    return {
      vector: normalized(Float32Array.from(found)),
      tokenCount: Math.round(text.length * tokensPerChar),
    };
  });
}

/** The answer's text, as it comes. */
export async function* chat(
  account: Account,
  messages: { role: string; content: string }[],
): AsyncGenerator<string> {
  const response = await account.send("/chat/completions", {
    model: account.model ?? DEFAULT_MODELS.chat,
    messages,
    stream: true,
  });
  const decoder = new StringDecoder();
  let [rest, isFinished] = ["", false];
  for await (const piece of account.remote.pieces(response, STREAM_MAX_BYTES)) {
    const lines = (rest + decoder.write(piece)).split("\n");
    rest = lines.pop()!;
    for (const data of lines.flatMap((line) => /^data: ?(.+?)\r?$/s.exec(line)?.[1] ?? [])) {
      if (data === "[DONE]") return;
      const {
        choices: [choice],
        error,
      } = account.read(Delta, data);
      if (error) throw new RemoteError(`openai: ${error.message.slice(0, 300)}`);
      if (choice?.delta?.content) yield choice.delta.content;
      isFinished ||= Boolean(choice?.finish_reason);
    }
  }
  if (!isFinished) throw new RemoteError("openai: the answer ended before it was finished");
}
