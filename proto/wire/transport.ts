import http from "node:http";
import { Code, ConnectError, type Interceptor, type Transport } from "@connectrpc/connect";
import { createConnectTransport } from "@connectrpc/connect-node";
import { isRefusal, reasonOf, refusal } from "./errors.js";
import type { Address } from "./server.js";

const IDLE_TIMEOUT_MS = 60_000;

/**
 * The way from one role to the next, which errors call `peer`. It uses HTTP/1.1, where a peer's restart costs
 * only the calls under way and an idle connection gets no GOAWAY. Every error it throws is fit to pass on.
 */
export function connectTo(peer: string, address: Address): Transport {
  const agent = new http.Agent({ keepAlive: true, noDelay: true, timeout: IDLE_TIMEOUT_MS });
  const isSocket = "path" in address;
  return createConnectTransport({
    httpVersion: "1.1",
    baseUrl: isSocket ? "http://localhost" : httpUrl(address.host, address.port),
    nodeOptions: isSocket ? { agent, socketPath: address.path } : { agent },
    acceptCompression: [],
    interceptors: [cleanErrors(peer)],
  });
}

/** The URL at which this host reaches a server that listens on `host`. */
export function httpUrl(host: string, port: number): string {
  const reachable = host === "0.0.0.0" ? "127.0.0.1" : host === "::" ? "::1" : host;
  return `http://${reachable.includes(":") ? `[${reachable}]` : reachable}:${port}`;
}

/** Strips the peer's response headers from its errors, and reports a peer that is gone as unavailable. */
function cleanErrors(peer: string): Interceptor {
  const clean = (thrown: unknown): ConnectError => {
    const error = ConnectError.from(thrown);
    const answered =
      isRefusal(thrown) || error.code === Code.ResourceExhausted || error.code === Code.Canceled;
    if (answered) return refusal(reasonOf(error), error.rawMessage);
    return refusal("unavailable", `the ${peer} is unavailable`, error);
  };
  async function* cleanStream<T>(messages: AsyncIterable<T>): AsyncGenerator<T> {
    try {
      yield* messages;
    } catch (thrown) {
      throw clean(thrown);
    }
  }
  return (next) => async (request) => {
    const response = await next(request).catch((thrown: unknown) => Promise.reject(clean(thrown)));
    return response.stream ? { ...response, message: cleanStream(response.message) } : response;
  };
}
