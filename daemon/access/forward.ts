import type { CallOptions, HandlerContext } from "@connectrpc/connect";
import type { Namespace } from "../../proto/gen/troved/storage/v1/namespace_pb.js";
import { onBehalfOf } from "../../proto/wire/request-id.js";
import { authorizeNamespace } from "./authorize.js";

export interface Addressed<Request> {
  namespace: Namespace;
  request: Request;
}

/** A public request as the storage node takes it, if the caller may use its namespace. */
export function addressed<Request extends { namespace: string }>(
  request: Request,
  context: HandlerContext,
): Addressed<Request> {
  return { namespace: authorizeNamespace(context, request.namespace), request };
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
