import type { ExecResult } from "./types.js";

export interface ErrorDetails {
  code?: string;
  requestId?: string;
  cause?: unknown;
}

export class TroveError extends Error {
  override name = "TroveError";
  /** The API's reason, which is finer than the status. */
  readonly code?: string;
  /** Finds the call in the server's log. */
  readonly requestId?: string;

  /** `statusCode` is null when no answer of the server's is behind the error. */
  constructor(
    message: string,
    readonly statusCode: number | null = null,
    { code, requestId, cause }: ErrorDetails = {},
  ) {
    super(message, cause === undefined ? undefined : { cause });
    this.code = code;
    this.requestId = requestId;
  }
}

/** 401 or 403. */
export class TroveAuthError extends TroveError {
  override name = "TroveAuthError";
}

export class TroveNotFoundError extends TroveError {
  override name = "TroveNotFoundError";
}

/** 408 or 504, or no answer in time. */
export class TroveTimeoutError extends TroveError {
  override name = "TroveTimeoutError";
  /** For a command: its output and changes so far. */
  result?: ExecResult;
}

export class TroveRateLimitError extends TroveError {
  override name = "TroveRateLimitError";
  retryAfterMs?: number;
}

/** 5xx. */
export class TroveServerError extends TroveError {
  override name = "TroveServerError";
}

/** The server could not be reached, or the connection broke. The call may have had its effect. */
export class TroveConnectionError extends TroveError {
  override name = "TroveConnectionError";
}

/** What answered does not speak this API. */
export class TroveProtocolError extends TroveError {
  override name = "TroveProtocolError";
}

/** From `exec`, for an exit code other than 0. */
export class TroveExecError extends TroveError {
  override name = "TroveExecError";
  readonly exitCode: number;
  readonly stdout: string;
  readonly stderr: string;

  constructor(
    readonly command: string,
    readonly result: ExecResult,
  ) {
    const last = result.stderr.trim().slice(-300);
    super(`the command exited with ${result.exit_code}${last && `: ${last}`}`);
    this.exitCode = result.exit_code;
    this.stdout = result.stdout;
    this.stderr = result.stderr;
  }
}

export class WebhookSignatureError extends TroveError {
  override name = "WebhookSignatureError";

  constructor(message: string) {
    super(message, 400);
  }
}

const BY_STATUS: Record<number, typeof TroveError | undefined> = {
  401: TroveAuthError,
  403: TroveAuthError,
  404: TroveNotFoundError,
  408: TroveTimeoutError,
  429: TroveRateLimitError,
  504: TroveTimeoutError,
};

export interface ErrorBody {
  detail?: unknown;
  code?: string;
  request_id?: string;
}

export function errorOf(status: number, body: ErrorBody): TroveError {
  const Kind = BY_STATUS[status] ?? (status >= 500 ? TroveServerError : TroveError);
  const message = typeof body.detail === "string" ? body.detail : `HTTP ${status}`;
  const error = new Kind(message, status, { code: body.code, requestId: body.request_id });
  if (error instanceof TroveTimeoutError && "exit_code" in body) error.result = body as ExecResult;
  return error;
}

/** The error that ends a stream, which has a reason but no status of its own. */
export function streamErrorOf(body: ErrorBody): TroveError {
  const status = body.code === "unauthenticated" ? 401 : body.code === "internal" ? 500 : 503;
  return errorOf(status, body);
}

/** Resolves to null in place of a 404. */
export function orNull<T>(call: Promise<T>): Promise<T | null> {
  return call.catch((error: unknown) => {
    if (error instanceof TroveNotFoundError) return null;
    throw error;
  });
}
