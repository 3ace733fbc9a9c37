import {
  errorOf,
  TroveConnectionError,
  TroveError,
  TroveProtocolError,
  TroveRateLimitError,
  TroveTimeoutError,
  type ErrorBody,
} from "./errors.js";
import type { UploadData } from "./types.js";

export const DEFAULT_BASE_URL = "http://127.0.0.1:7420";
const RETRY_MS = { first: 200, max: 10_000 };

export interface ClientOptions {
  /** `http://127.0.0.1:7420` by default. */
  baseUrl?: string;
  /** For one small call: 60,000 by default. Commands have their own time, and transfers and snapshots no limit. */
  timeoutMs?: number;
  /** 2 by default. A call is retried only if it just reads, or if it is certain that it did not run. */
  maxRetries?: number;
  fetch?: typeof fetch;
}

export interface Call {
  method?: string;
  query?: Record<string, string | number | boolean | Date | null | undefined>;
  headers?: Record<string, string>;
  json?: object;
  body?: UploadData;
  signal?: AbortSignal;
  /** Infinity for none. */
  timeoutMs?: number;
}

/** A key as it was pasted or read from a file, without the space and byte-order mark around it. */
export function cleanKey(text: string): string {
  const key = typeof text === "string" ? text.trim() : "";
  if (key === "") throw new TroveError("the API key is empty");
  if (!/^[!-~]+$/.test(key)) throw new TroveError("the API key holds a space or a character that no key has");
  return key;
}

export function cleanBaseUrl(text: string): string {
  const url = URL.canParse(text.trim()) ? new URL(text.trim()) : undefined;
  if (url && /^https?:$/.test(url.protocol)) return url.origin + url.pathname.replace(/\/+$/, "");
  throw new TroveError(`the server's URL must be like ${DEFAULT_BASE_URL}, not ${JSON.stringify(text)}`);
}

/** Sends calls to one server with one set of headers, and turns each failure into a TroveError. */
export class Connection {
  readonly baseUrl: string;

  constructor(
    private readonly headers: Record<string, string>,
    private readonly options: ClientOptions,
  ) {
    this.baseUrl = cleanBaseUrl(options.baseUrl ?? DEFAULT_BASE_URL);
  }

  /** The answer, which must have the field `expected`. */
  json<T>(route: string, expected: keyof T & string, call: Call = {}): Promise<T> {
    const timeoutMs = call.timeoutMs ?? this.options.timeoutMs ?? 60_000;
    return this.retrying(route, { ...call, timeoutMs }, async (response) => {
      const answer = parseObject(await response.text());
      if (expected in answer) return answer as T;
      throw new TroveProtocolError(
        `the answer of ${this.baseUrl} has no "${expected}"; is that a troved server?`,
      );
    });
  }

  /** A successful answer whose body is yet to be read, by `pieces`. */
  open(route: string, call: Call = {}): Promise<Response> {
    return this.retrying(route, call, (response) => Promise.resolve(response));
  }

  /** Leaving the loop early closes the connection. */
  async *pieces(response: Response, signal?: AbortSignal): AsyncGenerator<Uint8Array> {
    const reader = (response.body as ReadableStream<Uint8Array> | null)?.getReader();
    try {
      for (let piece; (piece = (await reader?.read())?.value);) yield piece;
    } catch (error) {
      signal?.throwIfAborted();
      throw this.lost(error);
    } finally {
      await reader?.cancel().catch(() => {});
    }
  }

  lost(cause: unknown, verb = "lost the connection to"): TroveConnectionError {
    return new TroveConnectionError(`${verb} ${this.baseUrl} (${causeOf(cause)})`, null, { cause });
  }

  private async retrying<T>(route: string, call: Call, read: (response: Response) => Promise<T>): Promise<T> {
    for (let retries = 0; ; retries++) {
      try {
        return await this.attempt(route, call, read);
      } catch (error) {
        const backoffMs = RETRY_MS.first * 2 ** retries * (1 - Math.random() / 2);
        const waitMs = (error instanceof TroveRateLimitError && error.retryAfterMs) || backoffMs;
        const isOver = retries >= (this.options.maxRetries ?? 2) || waitMs > RETRY_MS.max;
        if (isOver || !isSafeToRetry(call, error)) throw error;
        await sleep(waitMs, call.signal);
      }
    }
  }

  private async attempt<T>(route: string, call: Call, read: (response: Response) => Promise<T>): Promise<T> {
    const { timeoutMs = Infinity } = call;
    const deadline = new AbortController();
    const timer = timeoutMs < 2 ** 31 ? setTimeout(() => deadline.abort(), timeoutMs) : undefined;
    const signal = call.signal ? AbortSignal.any([call.signal, deadline.signal]) : deadline.signal;
    const send = this.options.fetch ?? fetch;
    try {
      // Untyped, since Node's types and a browser's disagree on what a body may be.
      const request: object = {
        method: call.method,
        headers: {
          ...this.headers,
          ...(call.json && { "content-type": "application/json" }),
          ...call.headers,
        },
        body: call.json ? JSON.stringify(call.json) : call.body,
        // The key must reach no other address.
        redirect: "error",
        credentials: "omit",
        duplex: "half",
        signal: timer === undefined ? call.signal : signal,
      };
      const response = await send(this.urlOf(route, call), request);
      if (!response.ok) throw await refusalOf(response);
      return await read(response);
    } catch (error) {
      call.signal?.throwIfAborted();
      if (error instanceof TroveError) throw error;
      if (deadline.signal.aborted)
        throw new TroveTimeoutError(`${this.baseUrl} did not answer in ${timeoutMs} ms`);
      throw this.lost(error, "cannot reach");
    } finally {
      clearTimeout(timer);
    }
  }

  private urlOf(route: string, { query = {} }: Call): string {
    const search = new URLSearchParams();
    for (const [name, value] of Object.entries(query)) {
      if (value instanceof Date) search.set(name, value.toISOString());
      else if (value !== undefined && value !== null) search.set(name, `${value}`);
    }
    return `${this.baseUrl}${route}${search.size > 0 ? "?" : ""}${search.toString()}`;
  }
}

function isSafeToRetry({ method = "GET", body }: Call, error: unknown): boolean {
  if (typeof body === "object" && Symbol.asyncIterator in body) return false;
  if (error instanceof TroveRateLimitError) return true;
  if (error instanceof TroveConnectionError)
    return method === "GET" || causeOf(error.cause) === "ECONNREFUSED";
  return method === "GET" && error instanceof TroveError && [502, 503, 504].includes(error.statusCode ?? 0);
}

async function refusalOf(response: Response): Promise<TroveError> {
  type Foreign = { error?: string | { code?: string; message?: string }; requestId?: string };
  const body: ErrorBody & Foreign = parseObject(await response.text().catch(() => ""));
  // Roset's form, and Sandbox0's.
  const { message, code } = typeof body.error === "string" ? { message: body.error } : (body.error ?? {});
  Object.assign(body, { detail: message, code, request_id: body.requestId, ...body });
  body.detail ??= `HTTP ${response.status} from ${response.url.replace(/\?.*/s, "")}`;
  const error = errorOf(response.status, body);
  if (error instanceof TroveRateLimitError)
    error.retryAfterMs = 1000 * Number(response.headers.get("retry-after")) || undefined;
  return error;
}

function parseObject(text: string): object {
  try {
    const value: unknown = JSON.parse(text);
    return typeof value === "object" && value ? value : {};
  } catch {
    return {};
  }
}

/** `fetch` hides the reason behind "fetch failed". */
function causeOf(error: unknown): string {
  if (!(error instanceof Error)) return String(error);
  const { code } = error as { code?: unknown };
  if (error.cause) return causeOf(error.cause);
  return typeof code === "string" && /^E[A-Z_]+$/.test(code) ? code : error.message.split("\n")[0]!;
}

export function sleep(ms: number, signal?: AbortSignal): Promise<void> {
  return new Promise((resolve, reject) => {
    signal?.throwIfAborted();
    const stop = (): void => {
      clearTimeout(timer);
      reject(signal!.reason as Error);
    };
    const timer = setTimeout(() => {
      signal?.removeEventListener("abort", stop);
      resolve();
    }, ms);
    signal?.addEventListener("abort", stop, { once: true });
  });
}
