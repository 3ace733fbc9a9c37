import { setTimeout as delay } from "node:timers/promises";
import { z } from "zod";
import { MiB } from "../../../../proto/wire/limits.js";
import { RemoteError } from "../remote.js";
import type { Account } from "./account.js";
import { INSTRUCTION, transcribed, type Extracted, type Source } from "./source.js";

const DEFAULT_MODEL = "gemini-flash-latest";
/** In base64, this stays under the 20 MB of a request. */
const INLINE_MAX_BYTES = 14 * MiB;
const POLL_MS = 1000;

const Stored = z.object({
  name: z.string().regex(/^files\/[\w-]+$/),
  uri: z.string(),
  state: z.string().optional(),
});
const Generated = z.object({
  candidates: z
    .array(
      z.object({
        content: z
          .object({
            parts: z
              .array(z.object({ text: z.string().optional(), thought: z.boolean().optional() }))
              .optional(),
          })
          .optional(),
        finishReason: z.string().max(64).optional(),
      }),
    )
    .optional(),
  promptFeedback: z.object({ blockReason: z.string().max(64).optional() }).optional(),
});

export async function readWithGemini(account: Account, source: Source): Promise<Extracted> {
  const { contentType: mimeType, bytes } = source;
  const stored = bytes.length > INLINE_MAX_BYTES ? await store(account, source) : undefined;
  const part = stored
    ? { fileData: { mimeType, fileUri: stored.uri } }
    : { inlineData: { mimeType, data: bytes.toString("base64") } };
  const model = account.model ?? DEFAULT_MODEL;
  const { candidates: [{ content, finishReason } = {}] = [], promptFeedback } = await account
    .ask(Generated, `/v1beta/models/${model}:generateContent`, {
      contents: [{ role: "user", parts: [part, { text: INSTRUCTION }] }],
    })
    .finally(
      () =>
        stored &&
        account.ask(z.unknown(), `/v1beta/${stored.name}`, undefined, { method: "DELETE" }).catch(() => {}),
    );
  if (!content?.parts)
    throw new RemoteError(
      `gemini gave no text (${promptFeedback?.blockReason ?? finishReason})`,
      undefined,
      false,
    );
  const text = content.parts.map(({ text = "", thought }) => (thought ? "" : text)).join("");
  return transcribed(text, (finishReason ?? "STOP") !== "STOP", { model, finishReason });
}

/** By the Files API's resumable upload, in one piece. */
async function store(account: Account, { contentType, bytes }: Source): Promise<z.infer<typeof Stored>> {
  const started = await account.send(
    "/upload/v1beta/files",
    { file: {} },
    {
      headers: {
        "x-goog-upload-protocol": "resumable",
        "x-goog-upload-command": "start",
        "x-goog-upload-header-content-length": `${bytes.length}`,
        "x-goog-upload-header-content-type": contentType,
      },
    },
  );
  const url = `${started.destroy().headers["x-goog-upload-url"]?.toString()}`.replace(/^\/+/, "");
  const headers = { "x-goog-upload-offset": "0", "x-goog-upload-command": "upload, finalize" };
  let { file } = await account.ask(z.object({ file: Stored }), url, bytes, { headers });
  while (file.state === "PROCESSING")
    file = await delay(POLL_MS, null, account).then(() => account.ask(Stored, `/v1beta/${file.name}`));
  return file;
}
