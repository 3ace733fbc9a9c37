import type { CallOptions, HandlerContext } from "@connectrpc/connect";
import type { Namespace } from "../../proto/gen/troved/storage/v1/namespace_pb.js";
import { refusal } from "../../proto/wire/errors.js";
import type { Actor } from "../../proto/wire/events.js";
import { reclaim } from "../../proto/wire/reclaim.js";
import { onBehalfOf } from "../../proto/wire/request-id.js";
import { actorOf } from "./authenticate.js";
import { authorizeNamespace } from "./authorize.js";

export interface Addressed<Request> {
  namespace: Namespace;
  actor: Actor;
  request: Request;
}

/** A public request as the storage node takes it, if the caller may use its namespace. */
export function addressed<Request extends { namespace: string }>(
  request: Request,
  context: HandlerContext,
): Addressed<Request> {
  return { namespace: authorizeNamespace(context, request.namespace), actor: actorOf(context), request };
}

export function responseOf<Response>({ response }: { response?: Response }): Response {
  if (response === undefined) throw new Error("the storage node's answer holds no response");
  return response;
}

/** The handler of a call for which the daemon only decides who may make it. */
export function forwardTo<Request extends { namespace: string }, Response>(
  call: (request: Addressed<Request>, options: CallOptions) => Promise<{ response?: Response }>,
): (request: Request, context: HandlerContext) => Promise<Response> {
  return async (request, context) => responseOf(await call(addressed(request, context), onBehalfOf(context)));
}

/** Passes on a stream of data whose first message names the namespace. */
export async function forwardUpload<Request extends { namespace: string; data: Uint8Array }, Response>(
  call: (
    pieces: AsyncIterable<Partial<Addressed<Request>>>,
    options: CallOptions,
  ) => Promise<{ response?: Response }>,
  requests: AsyncIterable<Request>,
  context: HandlerContext,
): Promise<Response> {
  const incoming = requests[Symbol.asyncIterator]();
  const first = await incoming.next();
  if (first.done) throw refusal("invalid_argument", "the upload has no message");
  const opening = addressed(first.value, context);

  // Kept, because the call to the storage node would report the caller's fault as the storage node's.
  let callerFault: { error: unknown } | undefined;
  async function* pieces(): AsyncGenerator<Partial<Addressed<Request>>> {
    yield opening;
    for (;;) {
      const next = await incoming.next().catch((error: unknown) => {
        callerFault = { error };
        throw error;
      });
      if (next.done) return;
      reclaim(next.value.data.length);
      yield { request: next.value };
    }
  }

  try {
    return responseOf(await call(pieces(), onBehalfOf(context)));
  } catch (error) {
    if (context.signal.aborted) throw refusal("canceled", "the upload was cut off");
    throw callerFault ? callerFault.error : error;
  }
}
