import { once } from "node:events";
import http from "node:http";
import https from "node:https";
import type { Duplex } from "node:stream";
import { setTimeout as delay } from "node:timers/promises";
import { followRenewals, readCertificate, type CertificateFiles } from "../../proto/wire/certificate.js";
import type { Logger } from "../../proto/wire/log.js";
import { adoptRequestId } from "../../proto/wire/request-id.js";
import type { Dialect } from "../dialect.js";
import { Exchange } from "./exchange.js";
import { HttpRefusal } from "./failure.js";
import * as limits from "./limits.js";
import { sendErrorOnSocket } from "./send.js";

const TIMEOUT_CHECK_MS = 5000;
const DRAIN_CHECK_MS = 10;

const HTTP: http.ServerOptions = {
  maxHeaderSize: limits.HEAD_MAX_BYTES,
  headersTimeout: limits.HEADERS_TIMEOUT_MS,
  requestTimeout: limits.REQUEST_TIMEOUT_MS,
  keepAliveTimeout: limits.IDLE_TIMEOUT_MS,
  connectionsCheckingInterval: TIMEOUT_CHECK_MS,
  // No answer depends on the host, and Node's own refusal has no body or request id.
  requireHostHeader: false,
};

export interface ListenerOptions {
  handle: (exchange: Exchange) => void;
  dialectOf: (url?: string) => Dialect;
  log: Logger;
  certificate?: CertificateFiles;
}

/** Connections: their limits and timeouts, what is not HTTP at all, and their end when the server stops. */
export class Listener {
  readonly server: http.Server;
  private readonly latest = new WeakMap<Duplex, Exchange>();
  private readonly running = new Set<Exchange>();

  constructor(private readonly options: ListenerOptions) {
    this.server = options.certificate
      ? secureServer(options.certificate, options.log)
      : http.createServer(HTTP);
    this.server.maxConnections = limits.MAX_CONNECTIONS;
    this.server.setTimeout(limits.STALL_TIMEOUT_MS);
    this.server.on("request", (request, response) => this.accept(request, response, false));
    this.server.on("checkExpectation", (request, response) => this.accept(request, response, false));
    this.server.on("checkContinue", (request, response) => this.accept(request, response, true));
    this.server.on("clientError", (error, socket) => this.cutOff(socket, protocolRefusal(error)));
  }

  async listen(host: string, port: number): Promise<void> {
    await once(this.server.listen({ host, port }), "listening");
  }

  /** Takes no more connections, gives running requests `graceMs` to finish, then cuts them off. */
  async close(graceMs: number): Promise<void> {
    this.server.close();
    const deadline = Date.now() + graceMs;
    while (this.running.size > 0 && Date.now() < deadline) {
      for (const exchange of this.running) exchange.onServerStop?.();
      await delay(DRAIN_CHECK_MS);
    }
    this.server.closeAllConnections();
  }

  private accept(
    request: http.IncomingMessage,
    response: http.ServerResponse,
    awaitsContinue: boolean,
  ): void {
    const { socket } = request;
    const exchange = new Exchange(request, response, this.options.log);
    exchange.awaitsContinue = awaitsContinue;
    this.latest.set(socket, exchange);
    this.running.add(exchange);
    exchange.onEnd(() => {
      this.running.delete(exchange);
      if (this.latest.get(socket) === exchange) this.latest.delete(socket);
    });
    if (!this.server.listening) response.setHeader("connection", "close");
    response.on("timeout", () => {
      if (request.complete && socket.writableLength === 0) return;
      const detail = `the transfer stalled for ${limits.STALL_TIMEOUT_MS / 1000} seconds`;
      this.cutOff(socket, new HttpRefusal("timeout", detail));
    });
    this.options.handle(exchange);
  }

  private cutOff(socket: Duplex, refusal: HttpRefusal): void {
    // The parser reports each further chunk of a request that has been answered here.
    if (socket.writableEnded) return;
    const exchange = this.latest.get(socket);
    if (!socket.writable || exchange?.response.headersSent) return void socket.destroy();

    const requestId = exchange?.id ?? adoptRequestId(undefined);
    const answer = this.options.dialectOf(exchange?.request.url).answerTo(refusal.failure, requestId);
    sendErrorOnSocket(socket, answer, requestId);
    if (exchange) {
      exchange.fail(refusal);
      exchange.end(answer.status);
    } else {
      const line = { request_id: requestId, status: answer.status, code: refusal.failure.reason };
      this.options.log.info(line, "request");
    }
  }
}

function secureServer(certificate: CertificateFiles, log: Logger): http.Server {
  const server = https.createServer({
    ...HTTP,
    ...readCertificate(certificate),
    handshakeTimeout: limits.HEADERS_TIMEOUT_MS,
  });
  followRenewals(server, certificate, log);
  // No answer in HTTP could reach such a client.
  return server.prependListener("tlsClientError", (_error, socket) => socket.destroy());
}

function protocolRefusal(error: NodeJS.ErrnoException): HttpRefusal {
  switch (error.code) {
    case "HPE_HEADER_OVERFLOW":
      return new HttpRefusal(
        "headers_too_large",
        `the URL and headers are longer than ${limits.HEAD_MAX_BYTES} bytes`,
      );
    case "HPE_INVALID_URL":
      return new HttpRefusal("invalid_argument", "the URL holds a character that must be percent-encoded");
    case "HPE_INVALID_EOF_STATE":
      return new HttpRefusal("invalid_argument", "the request was cut off");
    case "ERR_HTTP_REQUEST_TIMEOUT":
      return new HttpRefusal("timeout", "the request took too long to arrive");
    default:
      return new HttpRefusal("invalid_argument", `the request is not valid HTTP/1.1 (${error.message})`);
  }
}
