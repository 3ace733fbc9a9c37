import { randomUUID } from "node:crypto";
import { once } from "node:events";
import { createServer, type IncomingMessage, type RequestListener, type ServerResponse } from "node:http";
import { Buckets } from "../../access/buckets.js";
import { isPublishable } from "./publishable.js";
import { LIMITS, PUBLISH_PORT, type Notice } from "./protocol.js";

/** Sandbox0's document has the first, and its server the second. */
const ROUTES = ["/webhook/publish", "/api/v1/webhook/publish"];
const CONNECTIONS_MAX = 128;

class Refused extends Error {
  constructor(
    readonly status: number,
    readonly code: string,
    message: string,
  ) {
    super(message);
  }
}

/** Takes events from the sandbox's own programs, on its loopback, and answers once each is durable. */
export class Publisher {
  private readonly rate = new Buckets(LIMITS.published.perSecond, LIMITS.published.burst);
  private readonly waiting = new Map<number, () => void>();
  private serial = 0;

  constructor(private readonly send: (notice: Notice) => void) {}

  async listen(): Promise<void> {
    const handle: RequestListener = (request, response) => void this.answer(request, response);
    const on = (host: string): Promise<unknown> =>
      once(
        Object.assign(createServer(handle), { maxConnections: CONNECTIONS_MAX }).listen(PUBLISH_PORT, host),
        "listening",
      );
    // The kernel may have no IPv6.
    await Promise.all([on("127.0.0.1"), on("::1").catch(() => {})]);
  }

  confirm(serial: number): void {
    this.waiting.get(serial)?.();
  }

  private async answer(request: IncomingMessage, response: ServerResponse): Promise<void> {
    const [status, body] = await this.publish(request, response).then(
      (event_id) => [202, { success: true, data: { event_id } }] as const,
      ({ status = 400, code = "invalid_request", message }: Partial<Refused>) =>
        [status, { success: false, error: { code, message } }] as const,
    );
    response.writeHead(status, {
      "content-type": "application/json",
      ...(status === 429 && { "retry-after": "1" }),
    });
    response.end(`${JSON.stringify(body)}\n`);
  }

  private async publish(request: IncomingMessage, response: ServerResponse): Promise<string> {
    if (request.method !== "POST" || !ROUTES.includes(request.url!.replace(/\?.*/s, "")))
      throw new Refused(404, "not_found", `the one route is POST ${ROUTES[0]}`);
    const { payload = {}, event_id } = await bodyOf(request);
    const eventId = event_id || `evt_${randomUUID()}`;
    if (!isPublishable(eventId, payload))
      throw new Error("event_id must be up to 128 visible ASCII characters, and payload may nest 20 deep");
    if (!this.rate.take(""))
      throw new Refused(429, "rate_limited", `a sandbox may publish ${this.rate.perSecond} events a second`);
    const serial = ++this.serial;
    await new Promise<void>((resolve) => {
      this.waiting.set(serial, resolve);
      response.once("close", resolve);
      this.send({ type: "published", serial, eventId, payload: payload ?? {} });
    });
    this.waiting.delete(serial);
    return eventId;
  }
}

async function bodyOf(request: IncomingMessage): Promise<{ payload?: unknown; event_id?: unknown }> {
  const pieces: Buffer[] = [];
  let bytes = 0;
  for await (const piece of request as AsyncIterable<Buffer>)
    if ((bytes += piece.length) <= LIMITS.publishedBytes) pieces.push(piece);
  if (bytes > LIMITS.publishedBytes)
    throw new Refused(413, "payload_too_large", `an event has at most ${LIMITS.publishedBytes} bytes`);
  const body: unknown = JSON.parse(Buffer.concat(pieces).toString().trim() || "{}");
  if (typeof body !== "object" || body === null || Array.isArray(body))
    throw new Error("the body must be a JSON object");
  return body;
}
