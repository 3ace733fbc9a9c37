import assert from "node:assert";
import type { IncomingMessage, ServerResponse } from "node:http";
import { refusal } from "../../proto/wire/errors.js";
import type { Logger } from "../../proto/wire/log.js";
import { adoptRequestId, REQUEST_ID_HEADER } from "../../proto/wire/request-id.js";
import { failureOf, type Failure, type FailureReason } from "./failure.js";

/** One error for all, since making its stack trace would cost every request. */
const OVER = refusal("canceled", "the request is over");
/** By nginx's custom, the status logged for a client that left before any answer. */
const CLIENT_LEFT = 499;

const exchanges = new WeakMap<IncomingMessage, Exchange>();

export function exchangeOf(request: IncomingMessage): Exchange {
  const exchange = exchanges.get(request);
  assert(exchange, "every request enters through the server");
  return exchange;
}

/** One request and its answer: their id, their lifetime and their one log line. */
export class Exchange {
  readonly id: string;
  /** As it was sent. The request itself loses the header. */
  readonly contentType: string;
  /** The route's pattern. The URL itself holds a tenant's text, so it is never logged. */
  route?: string;
  /** The client waits for `100 Continue` before it sends its body. */
  awaitsContinue = false;
  /** Set by an answer that would never end by itself. */
  onServerStop?: () => void;
  private readonly startMs = performance.now();
  private readonly controller = new AbortController();
  private reason?: FailureReason;
  private bug?: unknown;

  constructor(
    readonly request: IncomingMessage,
    readonly response: ServerResponse,
    private readonly log: Logger,
  ) {
    exchanges.set(request, this);
    this.contentType = request.headers["content-type"] ?? "";
    this.id = adoptRequestId(request.headers[REQUEST_ID_HEADER]?.toString());
    response.setHeader(REQUEST_ID_HEADER, this.id);
    response.setHeader("x-content-type-options", "nosniff");
    // One URL names a different file in each namespace, and some answers hold a secret.
    response.setHeader("cache-control", "no-store");

    const end = (): void => this.end();
    response.once("close", end);
    // The answer to a pipelined request has no socket yet, and hears nothing if that closes first.
    if (!response.socket) {
      const socket = request.socket.setMaxListeners(0).once("close", end);
      this.onEnd(() => socket.off("close", end));
    }
  }

  /** Aborted once the answer is sent or the client is gone. */
  get signal(): AbortSignal {
    return this.controller.signal;
  }

  onEnd(listener: () => void): void {
    if (this.signal.aborted) listener();
    else this.signal.addEventListener("abort", listener);
  }

  /** Notes an error for the log, and returns what the client may know of it. */
  fail(thrown: unknown): Failure {
    const failure = failureOf(thrown, this.id);
    this.reason = failure.reason;
    if (failure.reason === "internal") this.bug = thrown;
    return failure;
  }

  end(
    status = this.response.headersSent || this.response.statusCode < 200
      ? this.response.statusCode
      : CLIENT_LEFT,
  ): void {
    if (this.signal.aborted) return;
    this.controller.abort(OVER);
    const line = {
      request_id: this.id,
      method: this.request.method,
      route: this.route,
      status,
      code: this.reason ?? (this.response.writableEnded ? undefined : "canceled"),
      ms: Math.round(performance.now() - this.startMs),
      err: this.bug,
    };
    this.log[this.bug ? "error" : "info"](line, "request");
  }
}
