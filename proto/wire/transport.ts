import { connect, type Socket } from "node:net";
import type { DescMethod, Message } from "@bufbuild/protobuf";
import type { Transport } from "@connectrpc/connect";
import { reachable, type Address } from "./address.js";
import { Call } from "./link/call.js";
import { Connections } from "./link/connections.js";

/**
 * The way from one role to the next, which errors call `peer`. A peer's restart costs only the calls under way.
 * Headers must be given as a plain object, and none come back.
 */
export function connectTo(peer: string, way: Address | (() => Socket)): Transport {
  const connections = new Connections(typeof way === "function" ? way : () => open(way));
  const begin = (method: DescMethod, signal?: AbortSignal, timeoutMs?: number, headers: unknown = {}): Call =>
    new Call({ peer, connections, method, signal, timeoutMs, headers: headers as Record<string, string> });

  return {
    async unary(method, signal, timeoutMs, headers, request) {
      const call = begin(method, signal, timeoutMs, headers);
      call.sendOne(request);
      const message = await call.next();
      await call.next();
      return { message } as never;
    },

    async stream(method, signal, timeoutMs, headers, requests) {
      const isSingle = method.methodKind === "server_streaming";
      const only = isSingle ? await requests[Symbol.asyncIterator]().next() : undefined;
      const call = begin(method, signal, timeoutMs, headers);
      if (only) call.sendOne(only.value as object);
      else void call.sendAll(requests);
      return { message: responsesOf(call) } as never;
    },
  };
}

async function* responsesOf(call: Call): AsyncGenerator<Message> {
  for (let message; (message = await call.next());) yield message;
}

function open(address: Address): Socket {
  return connect({ ...address, ...("host" in address && { host: reachable(address.host) }), noDelay: true });
}
