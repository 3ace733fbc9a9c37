import type { IncomingMessage } from "node:http";
import { setTimeout as delay } from "node:timers/promises";
import type { ZodType } from "zod";
import { JobFailure } from "../../failure.js";
import { providerOwnerOf } from "../../protocol.js";
import { sql } from "../catalog/sql.js";
import type { Parts } from "../parts.js";
import { RemoteError, type Remote, type Request } from "../remote.js";
import type { RemoteProvider } from "../settings/options.js";

export const BASE_URLS: Record<RemoteProvider, string> = {
  reducto: "https://platform.reducto.ai",
  gemini: "https://generativelanguage.googleapis.com",
  whisper: "https://api.openai.com/v1",
  openai: "https://api.openai.com/v1",
};
const RETRY_DELAYS_MS = [250, 2000];

export interface ProviderRow {
  workspace_id: string;
  provider: RemoteProvider;
  sealed_key: string;
  base_url: string;
  model: string | null;
  updated_at: number;
}

/** A workspace's way to one provider, for as long as `signal` allows. */
export class Account {
  private constructor(
    readonly remote: Remote,
    private readonly row: ProviderRow,
    private readonly key: string,
    readonly signal: AbortSignal,
  ) {}

  static async find(
    { db, secrets, remote }: Parts,
    workspaceId: string,
    provider: RemoteProvider,
    signal: AbortSignal,
  ): Promise<Account | undefined> {
    const row = await db.get<ProviderRow>(
      sql`SELECT * FROM providers WHERE workspace_id = ${workspaceId} AND provider = ${provider}`,
    );
    return (
      row &&
      new Account(remote, row, secrets.open(providerOwnerOf(workspaceId, provider), row.sealed_key), signal)
    );
  }

  static async require(
    parts: Parts,
    workspaceId: string,
    provider: RemoteProvider,
    signal: AbortSignal,
  ): Promise<Account> {
    const account = await Account.find(parts, workspaceId, provider, signal);
    if (account) return account;
    const what =
      provider === "whisper"
        ? "audio needs a Whisper endpoint, and none is"
        : `the provider ${provider} is not`;
    throw new JobFailure(
      "provider_not_configured",
      `${what} configured; an admin sets it with PUT /roset/v1/org/provider-keys`,
    );
  }

  get model(): string | undefined {
    return this.row.model ?? undefined;
  }

  /** An object goes as JSON. A whole URL, which comes from an answer, is sent no key. */
  async send(
    path: string,
    body?: object,
    { method = body ? "POST" : "GET", headers }: Partial<Request> = {},
  ): Promise<IncomingMessage> {
    const { row, key, signal } = this;
    const isOwn = path.startsWith("/");
    const [name, scheme] = row.provider === "gemini" ? ["x-goog-api-key", ""] : ["authorization", "Bearer "];
    const auth = isOwn && key ? { [name]: scheme + key } : {};
    const { type, bytes } = await encoded(body);
    const request = {
      method,
      signal,
      body: bytes,
      headers: { ...auth, ...(type && { "content-type": type }), ...headers },
    };
    for (let retries = 0; ; retries++) {
      try {
        return await this.remote.open(isOwn ? row.base_url + path : path, request);
      } catch (error) {
        if (!(error instanceof RemoteError)) throw error;
        const waitMs = error.isTransient && !signal.aborted && RETRY_DELAYS_MS[retries];
        // Some repeat the key, or a part of it, and this goes to whoever may see the job.
        const message =
          error.status === 401
            ? "it refused the key"
            : key
              ? error.message.replaceAll(key, "…")
              : error.message;
        if (!waitMs) throw new RemoteError(`${row.provider}: ${message}`, error.status, error.isTransient);
        await delay(waitMs, null, { signal });
      }
    }
  }

  async ask<Shape>(shape: ZodType<Shape>, ...request: Parameters<Account["send"]>): Promise<Shape> {
    return this.read(shape, await this.remote.text(await this.send(...request)));
  }

  read<Shape>(shape: ZodType<Shape>, text: string): Shape {
    try {
      return shape.parse(JSON.parse(text));
    } catch {
      throw new RemoteError(
        `${this.row.provider}: the answer is not in the form that its API has`,
        undefined,
        false,
      );
    }
  }
}

async function encoded(body?: object): Promise<{ type?: string; bytes?: Uint8Array | string }> {
  if (body === undefined || body instanceof Uint8Array) return { bytes: body };
  if (!(body instanceof FormData)) return { type: "application/json", bytes: JSON.stringify(body) };
  const form = new Response(body);
  return { type: form.headers.get("content-type")!, bytes: new Uint8Array(await form.arrayBuffer()) };
}
