import { createHmac } from "node:crypto";
import { once } from "node:events";
import { createServer } from "node:http";
import { text } from "node:stream/consumers";
import { expect, onTestFinished } from "vitest";

export const ALLOW_LOOPBACK = ["--webhook-allow", "127.0.0.0/8"];

/** The time in a request's signature, if `secret` made that. */
export function signedAt({ headers, body }, secret: string) {
  const [, seconds, digest] = /^t=(\d+),v1=([0-9a-f]{64})$/.exec(headers["x-trove-signature"]);
  const isValid = createHmac("sha256", secret).update(`${seconds}.${body}`).digest("hex") === digest;
  return isValid ? Number(seconds) : undefined;
}

/** A webhook endpoint on loopback, which lasts for one test. */
export class Receiver {
  readonly requests = [];
  port = 0;
  private readonly server;

  /** `answer` gives the status, or nothing if it answers by itself or not at all. */
  constructor(
    public answer: (request, response) => unknown = () => 204,
    create = createServer,
  ) {
    this.server = create(async (incoming, response) => {
      const body = await text(incoming).catch(() => undefined);
      if (body === undefined) return;
      const request = {
        url: incoming.url,
        headers: incoming.headers,
        body,
        event: JSON.parse(body),
        atMs: Date.now(),
      };
      this.requests.push(request);
      const status = await this.answer(request, response);
      if (typeof status === "number") response.writeHead(status).end();
    });
    onTestFinished(() => this.stop());
  }

  get url() {
    return `http://127.0.0.1:${this.port}/hook`;
  }

  /** A later start takes the same port again. */
  async start() {
    await once(this.server.listen(this.port, "127.0.0.1"), "listening");
    this.port = this.server.address().port;
    return this;
  }

  stop() {
    this.server.close();
    this.server.closeAllConnections();
  }

  /** The events of all requests, once there are at least `count`. */
  async events(count: number) {
    await expect
      .poll(() => this.requests.length, { timeout: 40_000, interval: 10 })
      .toBeGreaterThanOrEqual(count);
    return this.requests.map(({ event }) => event);
  }
}
