import type { WebSocket } from "ws";
import { refusal } from "../../proto/wire/errors.js";
import { MiB } from "../../proto/wire/limits.js";
import type { Exchange } from "./exchange.js";
import { STALL_TIMEOUT_MS } from "./limits.js";

const MESSAGE_MAX_BYTES = MiB;
const SWITCHING_PROTOCOLS = 101;

/**
 * Turns a request that came through the router into a WebSocket. An `upgrade` listener on the server would also take
 * away every request of the clients that offer HTTP/2 so.
 */
export async function acceptWebSocket(exchange: Exchange): Promise<WebSocket> {
  const { request, response } = exchange;
  const { WebSocketServer } = await import("ws");
  const server = new WebSocketServer({
    noServer: true,
    clientTracking: false,
    maxPayload: MESSAGE_MAX_BYTES,
  });
  const socket = await new Promise<WebSocket>((resolve, reject) => {
    server.on("wsClientError", ({ message }) =>
      reject(refusal("invalid_argument", `this route is a WebSocket: ${message}`)),
    );
    exchange.onEnd(() => reject(refusal("canceled", "the client has left")));
    const parsers = request.socket.listeners("data") as (() => void)[];
    server.handleUpgrade(request, request.socket, Buffer.alloc(0), (accepted) => {
      for (const parser of parsers) request.socket.off("data", parser);
      resolve(accepted);
    });
  });
  response.statusCode = SWITCHING_PROTOCOLS;
  let isHeard = true;
  const pinger = setInterval(() => {
    if (!isHeard) return socket.terminate();
    isHeard = false;
    socket.ping();
  }, STALL_TIMEOUT_MS / 2);
  socket.on("pong", () => (isHeard = true)).on("error", () => socket.terminate());
  exchange.onEnd(() => clearInterval(pinger));
  exchange.onServerStop = () => socket.terminate();
  return socket;
}
