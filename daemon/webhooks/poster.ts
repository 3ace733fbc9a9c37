import http from "node:http";
import https from "node:https";
import { messageOf } from "../../proto/wire/message.js";
import { KiB } from "../../proto/wire/limits.js";
import type { AddressGuard } from "../network/address-guard.js";
import type { Attempt } from "./delivery-queue.js";

/** Under the five seconds after which many servers close an idle connection. */
const IDLE_MS = 4000;
/** An answer's body is never looked at. One up to this size is read, so that the connection can serve again. */
const BODY_MAX_BYTES = 64 * KiB;
const ERROR_MAX_CHARS = 400;

export interface Message {
  headers: Record<string, string>;
  body: string;
}

/** Sends JSON to a tenant's URL. It follows no redirect, and uses no proxy. */
export class Poster {
  private readonly agents: Record<string, http.Agent>;

  constructor(
    private readonly guard: AddressGuard,
    private readonly timeoutMs: number,
  ) {
    const options = { keepAlive: true, timeout: IDLE_MS, lookup: guard.lookup, autoSelectFamily: true };
    this.agents = { "http:": new http.Agent(options), "https:": new https.Agent(options) };
  }

  /** Never rejects. */
  async post(target: string, message: Message): Promise<Attempt> {
    const [startedAtMs, startMs] = [Date.now(), performance.now()];
    const outcome = await this.send(new URL(target), message).then(
      (status) => ({ status, error: complaintAbout(status) }),
      (error: unknown) => ({ error: describe(error).slice(0, ERROR_MAX_CHARS) }),
    );
    return { startedAtMs, durationMs: Math.round(performance.now() - startMs), ...outcome };
  }

  /** Ends every attempt. */
  close(): void {
    for (const agent of Object.values(this.agents)) agent.destroy();
  }

  /** Settles when the connection is free again, so that an endpoint holds no more than it has attempts. */
  private send(url: URL, { headers, body }: Message): Promise<number> {
    return new Promise((resolve, reject) => {
      const objection = this.guard.objectionTo(url);
      if (objection) throw new Error(objection);
      const request = (url.protocol === "https:" ? https : http).request(url, {
        method: "POST",
        agent: this.agents[url.protocol],
        headers: { ...headers, "Content-Type": "application/json", "User-Agent": "troved" },
      });
      let status: number | undefined;
      let failure = new Error("the connection closed with no answer");
      const timer = setTimeout(
        () => request.destroy(new Error(`no answer in ${this.timeoutMs} ms`)),
        this.timeoutMs,
      );
      request.on("response", (response) => {
        status = response.statusCode;
        let bytes = 0;
        response.on("data", (data: Buffer) => (bytes += data.length) > BODY_MAX_BYTES && request.destroy());
      });
      request.on("error", (error) => (failure = error));
      request.on("close", () => {
        clearTimeout(timer);
        if (status === undefined) reject(failure);
        else resolve(status);
      });
      request.end(body);
    });
  }
}

function complaintAbout(status: number): string | undefined {
  if (status >= 200 && status < 300) return undefined;
  return `the endpoint answered ${status}${status >= 300 && status < 400 ? ", and redirects are not followed" : ""}`;
}

/** Node reports several addresses that all failed in one error with no message. */
function describe(error: unknown): string {
  return error instanceof AggregateError ? error.errors.map(messageOf).join("; ") : messageOf(error).trim();
}
