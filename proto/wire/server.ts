import { once } from "node:events";
import http from "node:http";
import http2 from "node:http2";
import net from "node:net";
import { setTimeout as delay } from "node:timers/promises";
import {
  ConnectError,
  createContextKey,
  createContextValues,
  type ConnectRouter,
  type Interceptor,
} from "@connectrpc/connect";
import { connectNodeAdapter } from "@connectrpc/connect-node";
import { reasonOf, refusal } from "./errors.js";
import { MESSAGE_MAX_BYTES } from "./limits.js";
import type { Logger } from "./log.js";
import { adoptRequestId, REQUEST_ID_HEADER } from "./request-id.js";

export type Address = { path: string } | { host: string; port: number };

export interface RpcServerOptions {
  address: Address;
  routes: (router: ConnectRouter) => void;
  log: Logger;
  /** Run inside the one that logs calls and hides unexpected errors. */
  interceptors?: Interceptor[];
}

export interface RpcServer {
  /** Takes no more connections, gives running calls `graceMs` to finish, then cuts them off. */
  close(graceMs: number): Promise<void>;
}

/** What a call came over. */
export interface Carrier {
  socket: { remoteAddress?: string; localAddress?: string };
  /** Breaks the call off, which is the only way to end one whose caller has stopped reading. */
  cutOff(): void;
}

export const CARRIER = createContextKey<Carrier>({ socket: {}, cutOff() {} });

const HTTP2_PREFACE = "PRI";
/** Calls that no request is behind, which are logged only when debugging. */
const ROUTINE = /^grpc\.|\.OutboxService\//;
const MAX_CONNECTIONS = 8192;
const MAX_STREAMS_PER_CONNECTION = 1024;
const FIRST_BYTES_TIMEOUT_MS = 60_000;
/** Longer than our own client's idle time, so that it never reuses a connection that is being closed. */
const IDLE_TIMEOUT_MS = 120_000;

/** Serves Connect, gRPC and gRPC-Web on one address, over both HTTP/1.1 and cleartext HTTP/2. */
export async function serveRpc(options: RpcServerOptions): Promise<RpcServer> {
  const adapter = connectNodeAdapter({
    routes: options.routes,
    interceptors: [observeCalls(options.log), ...(options.interceptors ?? [])],
    contextValues: (request) =>
      createContextValues().set(CARRIER, {
        socket: request.socket,
        cutOff: () => void ("stream" in request ? request.stream : request.socket).destroy(),
      }),
    readMaxBytes: MESSAGE_MAX_BYTES,
    // Compressing file bodies costs more than sending them between hosts that are near each other.
    compressMinBytes: Number.MAX_SAFE_INTEGER,
  });
  let running = 0;
  const handle: typeof adapter = (request, response) => {
    running++;
    response.once("close", () => running--);
    adapter(request, response);
  };
  const h1 = http.createServer({ keepAliveTimeout: IDLE_TIMEOUT_MS, requestTimeout: 0 }, handle);
  const h2 = http2.createServer({ settings: { maxConcurrentStreams: MAX_STREAMS_PER_CONNECTION } }, handle);

  const sockets = new Set<net.Socket>();
  const listener = net.createServer({ noDelay: true }, (socket) => {
    sockets.add(socket);
    socket.once("close", () => sockets.delete(socket));
    whenProtocolKnown(socket, (isHttp2) => {
      (isHttp2 ? h2 : h1).emit("connection", socket);
      if (!isHttp2) socket.resume();
    });
  });
  listener.maxConnections = MAX_CONNECTIONS;
  await once(listener.listen(options.address), "listening");

  return {
    async close(graceMs) {
      listener.close();
      const deadline = Date.now() + graceMs;
      while (running > 0 && Date.now() < deadline) await delay(10);
      for (const socket of sockets) socket.destroy();
    },
  };
}

/** Peeks at a connection's first bytes, which Node's servers cannot do without TLS. */
function whenProtocolKnown(socket: net.Socket, proceed: (isHttp2: boolean) => void): void {
  const drop = (): void => void socket.destroy();
  socket.on("error", drop).setTimeout(FIRST_BYTES_TIMEOUT_MS, drop);
  let seen = Buffer.alloc(0);
  socket.on("data", function peek(data: Buffer) {
    seen = Buffer.concat([seen, data]);
    if (seen.length < HTTP2_PREFACE.length) return;
    socket.off("data", peek).setTimeout(0, drop).pause().unshift(seen);
    proceed(seen.toString("latin1", 0, HTTP2_PREFACE.length) === HTTP2_PREFACE);
  });
}

/** Gives each call a request id and one log line, and keeps the text of unexpected errors from the caller. */
function observeCalls(log: Logger): Interceptor {
  return (next) => async (request) => {
    const startMs = performance.now();
    const requestId = adoptRequestId(request.header.get(REQUEST_ID_HEADER));
    request.header.set(REQUEST_ID_HEADER, requestId);

    const record = (outcome: string, err?: unknown): void => {
      const rpc = `${request.service.typeName}/${request.method.name}`;
      const line = { request_id: requestId, rpc, outcome, ms: Math.round(performance.now() - startMs), err };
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
