import { once } from "node:events";
import net from "node:net";
import { setTimeout as delay } from "node:timers/promises";
import type { Server as TlsServer, TlsOptions } from "node:tls";
import type { DescService } from "@bufbuild/protobuf";
import type { Interceptor, ServiceImpl } from "@connectrpc/connect";
import type { Address } from "./address.js";
import { followRenewals, readCertificate, type CertificateFiles } from "./certificate.js";
import { Callee } from "./link/callee.js";
import { PREFACE } from "./link/frames.js";
import type { Logger } from "./log.js";
import { observeCalls, type OnCall } from "./observe.js";

export interface Router {
  service<Service extends DescService>(service: Service, handlers: ServiceImpl<Service>): Router;
}

/** Serves the connections that are not the link's. `start` is their first bytes, which are still to be read. */
export type OtherProtocols = (
  routes: (router: Router) => void,
  interceptors: Interceptor[],
) => { running: number; serve(socket: net.Socket, start: string): void };

export interface RpcServerOptions {
  address: Address;
  routes: (router: Router) => void;
  log: Logger;
  /** Run inside the one that logs calls and hides unexpected errors. */
  interceptors?: Interceptor[];
  otherProtocols?: OtherProtocols;
  tls?: TlsOptions;
  /** Takes the place of `tls`. */
  certificate?: CertificateFiles;
  onCall?: OnCall;
}

export interface RpcServer {
  /** Takes no more connections, gives running calls `graceMs` to finish, then cuts them off. */
  close(graceMs: number): Promise<void>;
}

const MAX_CONNECTIONS = 8192;
const HANDSHAKE_TIMEOUT_MS = 10_000;
const FIRST_BYTES_TIMEOUT_MS = 60_000;

/** Serves the link, and any other protocols, on one address. */
export async function serveRpc(options: RpcServerOptions): Promise<RpcServer> {
  const interceptors = [observeCalls(options.log, options.onCall), ...(options.interceptors ?? [])];
  const callee = new Callee(interceptors);
  const router: Router = {
    service(service, handlers) {
      callee.add(service, handlers);
      return router;
    },
  };
  options.routes(router);
  const others = options.otherProtocols?.(options.routes, interceptors);

  const sockets = new Set<net.Socket>();
  const accept = (socket: net.Socket): void => {
    whenStarted(socket, (seen) => {
      const start = seen.toString("latin1", 0, PREFACE.length);
      socket.unshift(start === PREFACE ? seen.subarray(PREFACE.length) : seen);
      if (start === PREFACE) void callee.serve(socket);
      else if (others) others.serve(socket, start);
      else socket.destroy();
    });
  };
  const { certificate } = options;
  const tls = certificate
    ? { ...readCertificate(certificate), ALPNProtocols: ["h2", "http/1.1"] }
    : options.tls;
  const listener = tls
    ? (await import("node:tls")).createServer(
        { ...tls, noDelay: true, handshakeTimeout: HANDSHAKE_TIMEOUT_MS },
        accept,
      )
    : net.createServer({ noDelay: true }, accept);
  listener.on("connection", (socket: net.Socket) => {
    sockets.add(socket);
    socket.once("close", () => sockets.delete(socket));
  });
  listener.on("tlsClientError", (_, socket: net.Socket) => socket.destroy());
  if (certificate) followRenewals(listener as TlsServer, certificate, options.log);
  listener.maxConnections = MAX_CONNECTIONS;
  await once(listener.listen(options.address), "listening");

  return {
    async close(graceMs) {
      listener.close();
      const deadline = Date.now() + graceMs;
      while (callee.running + (others?.running ?? 0) > 0 && Date.now() < deadline) await delay(10);
      for (const socket of sockets) socket.destroy();
    },
  };
}

/** Takes a connection's first bytes, which tell its protocol, and leaves it paused. */
function whenStarted(socket: net.Socket, proceed: (seen: Buffer) => void): void {
  const drop = (): void => void socket.destroy();
  socket.on("error", drop).setTimeout(FIRST_BYTES_TIMEOUT_MS, drop);
  let seen = Buffer.alloc(0);
  socket.on("data", function peek(data: Buffer) {
    seen = Buffer.concat([seen, data]);
    if (seen.length < PREFACE.length) return;
    socket.off("data", peek).setTimeout(0, drop).pause();
    proceed(seen);
  });
}
