import { refusal } from "../../proto/wire/errors.js";
import type { Exchange } from "./exchange.js";
import { sendPiece } from "./send.js";

/** Often enough for proxies that drop a silent connection after half a minute. */
const KEEP_ALIVE_MS = 15_000;

/** JSON leaves these as they are, but Python's `splitlines`, with which Trove's CLI reads a stream, breaks at them. */
const LINE_BREAKS = /[\u0085\u2028\u2029]/g;

/** One event of a stream. */
export function frameOf(data: object, { id, event }: { id?: string; event?: string } = {}): string {
  const escape = (character: string): string => `\\u${character.charCodeAt(0).toString(16).padStart(4, "0")}`;
  const line = JSON.stringify(data).replace(LINE_BREAKS, escape);
  return `${id ? `id: ${id}\n` : ""}${event ? `event: ${event}\n` : ""}data: ${line}\n\n`;
}

/** Server-sent events. Making one sends the 200, so every refusal must come before. */
export class EventStream {
  private readonly keepAlive: NodeJS.Timeout;

  /** A reader that takes nothing for `stallMs` is cut off, if that is sooner than the limit for all answers. */
  constructor(
    private readonly exchange: Exchange,
    private readonly stallMs?: number,
  ) {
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
    return this.sendFrames(frameOf({ type, ...fields }, { event: type }));
  }

  async sendFrames(frames: string): Promise<void> {
    const { exchange, stallMs } = this;
    const cutOff = (): void => {
      exchange.fail(refusal("timeout", "the reader stalled"));
      // A reset, or the kernel would keep the megabytes that it has yet to send.
      exchange.response.socket?.resetAndDestroy();
    };
    const stall = stallMs === undefined ? undefined : setTimeout(cutOff, stallMs);
    await sendPiece(exchange, frames).finally(() => clearTimeout(stall));
  }

  end(): void {
    clearInterval(this.keepAlive);
    this.exchange.response.end();
  }
}
