import { once } from "node:events";
import type { Interceptor } from "@connectrpc/connect";
import { refusal } from "../proto/wire/errors.js";
import type { Actor } from "../proto/wire/events.js";
import { Errno } from "./store/errno.js";

/** For the public request that the daemon passes on inside its own. */
export function required<T>(request: T | undefined): T {
  if (request === undefined) throw refusal("invalid_argument", "the request is missing");
  return request;
}

/** Reads the message that names an upload's namespace. `pieces` starts with that one too. */
export async function openUpload<Name, Request>(
  messages: AsyncIterable<{ namespace?: Name; actor?: Actor; request?: Request }>,
): Promise<{ namespace: Name; actor?: Actor; first: Request; pieces: AsyncIterable<Request> }> {
  const stream = messages[Symbol.asyncIterator]();
  const first = await stream.next();
  if (first.done) throw refusal("invalid_argument", "the upload has no messages");
  async function* pieces(): AsyncGenerator<Request> {
    for (let next = first; !next.done; next = await stream.next()) yield required(next.value.request);
  }
  return {
    namespace: required(first.value.namespace),
    actor: first.value.actor,
    first: required(first.value.request),
    pieces: pieces(),
  };
}

/** Turns the errnos that a caller can do something about into refusals. Any other is a fault of ours. */
export const translateErrnos: Interceptor = (next) => async (request) => {
  async function* translateStream<T>(messages: AsyncIterable<T>): AsyncGenerator<T> {
    try {
      yield* messages;
    } catch (error) {
      throw translate(error);
    }
  }
  try {
    const response = await next(request);
    return response.stream ? { ...response, message: translateStream(response.message) } : response;
  } catch (error) {
    throw translate(error);
  }
};

function translate(error: unknown): unknown {
  if (!(error instanceof Errno)) return error;
  if (error.code === "ENOSPC" || error.code === "EDQUOT") return refusal("out_of_space", error.message);
  return error.code === "EIO" ? refusal("damaged", error.message) : error;
}

/** For a call that stays open until its caller hangs up or the server stops. */
export async function whenAborted(...signals: AbortSignal[]): Promise<void> {
  const any = AbortSignal.any(signals);
  if (!any.aborted) await once(any, "abort");
}
