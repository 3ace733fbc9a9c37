import { createClient } from "@connectrpc/connect";
import {
  createConnectTransport,
  createGrpcTransport,
  createGrpcWebTransport,
} from "@connectrpc/connect-node";
import type { Server } from "./server.js";

export const TRANSPORTS = {
  Connect: (options) => createConnectTransport({ ...options, httpVersion: "1.1" }),
  "Connect over HTTP/2": (options) => createConnectTransport({ ...options, httpVersion: "2" }),
  gRPC: (options) => createGrpcTransport(options),
  "gRPC-Web": (options) => createGrpcWebTransport({ ...options, httpVersion: "1.1" }),
};

export function rpcClient(server: Server, service, key?: string, protocol = "Connect") {
  const authorize = (next) => (call) => {
    if (key) call.header.set("authorization", `Bearer ${key}`);
    return next(call);
  };
  return createClient(service, TRANSPORTS[protocol]({ baseUrl: server.rpcUrl, interceptors: [authorize] }));
}

export async function* streamOf(...messages) {
  yield* messages;
}

export function iterate(messages) {
  return messages[Symbol.asyncIterator]();
}
