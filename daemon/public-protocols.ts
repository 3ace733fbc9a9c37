import http from "node:http";
import http2 from "node:http2";
import { createContextValues } from "@connectrpc/connect";
import { connectNodeAdapter } from "@connectrpc/connect-node";
import { CARRIER } from "../proto/wire/carrier.js";
import { MESSAGE_MAX_BYTES } from "../proto/wire/limits.js";
import type { OtherProtocols } from "../proto/wire/server.js";
import type { Authenticator } from "./access/authenticate.js";

const HTTP2_PREFACE = "PRI ";
const MAX_STREAMS_PER_CONNECTION = 1024;
/** Longer than common clients' idle time, so that they never reuse a connection that is being closed. */
const IDLE_TIMEOUT_MS = 120_000;

/** Connect, gRPC and gRPC-Web, over both HTTP/1.1 and cleartext HTTP/2. */
export function publicProtocols(authenticator: Authenticator): OtherProtocols {
  return (routes, interceptors) => {
    const adapter = connectNodeAdapter({
      routes(router) {
        routes(router);
        authenticator.guardBodies(router);
      },
      interceptors,
      contextValues: (request) =>
        createContextValues().set(CARRIER, {
          socket: request.socket,
          cutOff: () => void ("stream" in request ? request.stream : request.socket).destroy(),
        }),
      readMaxBytes: MESSAGE_MAX_BYTES,
      // Compressing file bodies costs more than sending them between hosts that are near each other.
      compressMinBytes: Number.MAX_SAFE_INTEGER,
    });
    const handle: typeof adapter = (request, response) => {
      protocols.running++;
      response.once("close", () => protocols.running--);
      adapter(request, response);
    };
    const h1 = http.createServer({ keepAliveTimeout: IDLE_TIMEOUT_MS, requestTimeout: 0 }, handle);
    const h2 = http2.createServer({ settings: { maxConcurrentStreams: MAX_STREAMS_PER_CONNECTION } }, handle);
    const protocols: ReturnType<OtherProtocols> = {
      running: 0,
      serve(socket, start) {
        (start === HTTP2_PREFACE ? h2 : h1).emit("connection", socket);
        if (start !== HTTP2_PREFACE) socket.resume();
      },
    };
    return protocols;
  };
}
