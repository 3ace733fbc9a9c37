import type { Exchange } from "./exchange.js";
import { sendPiece } from "./send.js";

/** Often enough for proxies that drop a silent connection after half a minute. */
const KEEP_ALIVE_MS = 15_000;

/** Server-sent events. Making one sends the 200, so every refusal must come before. */
export class EventStream {
  private readonly keepAlive: NodeJS.Timeout;

  constructor(private readonly exchange: Exchange) {
    const { response } = exchange;
    response.writeHead(200, {
      "content-type": "text/event-stream; charset=utf-8",
      "x-accel-buffering": "no",
    });
    response.flushHeaders();
    this.keepAlive = setInterval(() => {
      if (!response.writableNeedDrain) response.write(": keep-alive\n\n");
    }, KEEP_ALIVE_MS);
    exchange.onEnd(() => clearInterval(this.keepAlive));
  }

  /** The data repeats the event's name as `type`, for readers that look at `data:` lines alone. */
  send(type: string, fields: object): Promise<void> {
    return sendPiece(this.exchange, `event: ${type}\ndata: ${JSON.stringify({ type, ...fields })}\n\n`);
  }

  end(): void {
    clearInterval(this.keepAlive);
    this.exchange.response.end();
  }
}
