import { ConnectError, type Interceptor } from "@connectrpc/connect";
import { reasonOf, refusal } from "./errors.js";
import type { Logger } from "./log.js";
import { adoptRequestId, REQUEST_ID_HEADER } from "./request-id.js";

/** Calls that no request is behind, which are logged only when debugging. */
const ROUTINE = /^grpc\.|\.(Outbox|Store|Shipping|Ledger|Peer)Service\/|^troved\.documents\./;

export type OnCall = (rpc: string, outcome: string, ms: number) => void;

/** Gives each call a request id and one log line, and keeps the text of unexpected errors from the caller. */
export function observeCalls(log: Logger, onCall?: OnCall): Interceptor {
  return (next) => async (request) => {
    const startMs = performance.now();
    const requestId = adoptRequestId(request.header.get(REQUEST_ID_HEADER));
    request.header.set(REQUEST_ID_HEADER, requestId);

    const record = (outcome: string, err?: unknown): void => {
      const rpc = `${request.service.typeName}/${request.method.name}`;
      const ms = performance.now() - startMs;
      onCall?.(rpc, outcome, ms);
      const line = { request_id: requestId, rpc, outcome, ms: Math.round(ms), err };
      log[err ? "error" : ROUTINE.test(rpc) ? "debug" : "info"](line, "rpc");
    };
    const fail = (thrown: unknown): ConnectError => {
      let error = refusal("internal", `internal error; the server's log has it as ${requestId}`);
      if (thrown instanceof ConnectError) error = thrown;
      else if (request.signal.aborted) error = refusal("canceled", "the call was canceled");
      const reason = reasonOf(error);
      record(reason, reason === "internal" || reason === "damaged" ? thrown : undefined);
      error.metadata.set(REQUEST_ID_HEADER, requestId);
      return error;
    };
    async function* observeStream<T>(messages: AsyncIterable<T>): AsyncGenerator<T> {
      let outcome: string | undefined = "canceled";
      try {
        yield* messages;
        outcome = "ok";
      } catch (thrown) {
        outcome = undefined;
        throw fail(thrown);
      } finally {
        if (outcome) record(outcome);
      }
    }

    const response = await next(request).catch((thrown: unknown) => Promise.reject(fail(thrown)));
    response.header.set(REQUEST_ID_HEADER, requestId);
    if (response.stream) return { ...response, message: observeStream(response.message) };
    record("ok");
    return response;
  };
}
