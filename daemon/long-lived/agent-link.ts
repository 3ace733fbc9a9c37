import type { Socket } from "node:net";
import { refusal } from "../../proto/wire/errors.js";
import { MiB } from "../../proto/wire/limits.js";
import { Buckets } from "../access/buckets.js";
import {
  LIMITS,
  REASONS,
  type AnswerOf,
  type Line,
  type Notice,
  type Operation,
  type Reply,
  type RequestOf,
} from "./agent/protocol.js";

const PENDING_MAX = 128;
const UNSENT_MAX_BYTES = 8 * MiB;
const DEFAULT_TIMEOUT_MS = 60_000;
/**
 * Lines that answer no request are paid for by the kilobyte, and a published event or an exit costs more. An honest
 * agent stays within this. Any other is read no faster.
 */
const UNASKED = { perSecond: 4000, burst: 20_000, restMs: 100, eventCost: 100, fileEventCost: 2 };

interface Pending {
  text: string;
  settle(outcome: { reply: Reply } | { error: Error }): void;
}

export interface LinkEnds {
  input: Socket;
  /** Lets `receive` be called again after it returned false. */
  resume(): void;
  /** Throws if the notice is not well formed. */
  onNotice(notice: Notice): void;
  /** The agent has broken the protocol. */
  onFault(): void;
}

/** The daemon's side of the talk with one agent, which it does not trust. */
export class AgentLink {
  private readonly pending = new Map<number, Pending>();
  private readonly allowance = new Buckets(UNASKED.perSecond, UNASKED.burst);
  private debt = 0;
  private lastId = 0;
  private rest: Buffer = Buffer.alloc(0);
  private cause?: Error;

  constructor(private readonly ends: LinkEnds) {
    ends.input.on("error", () => ends.onFault());
  }

  /** Without a signal, it waits for a minute. The answer has whatever shape the agent gave it. */
  call<Name extends Operation>(
    name: Name,
    request: RequestOf<Name>,
    signal = AbortSignal.timeout(DEFAULT_TIMEOUT_MS),
  ): Promise<AnswerOf<Name>> {
    const { input } = this.ends;
    return new Promise((resolve, reject) => {
      if (this.cause) throw this.cause;
      if (signal.aborted) throw abandonmentOf(signal);
      if (this.pending.size >= PENDING_MAX || input.writableLength > UNSENT_MAX_BYTES)
        throw refusal(
          "too_many_requests",
          `a sandbox works on ${PENDING_MAX} calls at once, and is behind with them`,
        );
      const id = ++this.lastId;
      const abandon = (): void => settle({ error: abandonmentOf(signal) });
      const settle: Pending["settle"] = (outcome) => {
        this.pending.delete(id);
        signal.removeEventListener("abort", abandon);
        if ("error" in outcome) return reject(outcome.error);
        const { value, reason, message } = outcome.reply;
        if (reason === undefined) return resolve(value as AnswerOf<Name>);
        reject(
          refusal(REASONS.find((known) => known === reason) ?? "conflict", String(message).slice(0, 8192)),
        );
      };
      signal.addEventListener("abort", abandon);
      this.pending.set(id, { text: "", settle });
      input.write(`${JSON.stringify({ id, name, request })}\n`);
    });
  }

  /** Takes the agent's output, which is good only during the call. Returns whether it wants more now. */
  receive(data: Buffer): boolean {
    if (this.cause) return true;
    try {
      let start = 0;
      for (let end; (end = data.indexOf("\n", start)) >= 0; start = end + 1) {
        const line = Buffer.concat([this.rest, data.subarray(start, end)]);
        this.rest = Buffer.alloc(0);
        this.take(JSON.parse(line.toString()) as Line, line.length);
      }
      this.rest = Buffer.concat([this.rest, data.subarray(start)]);
      if (this.rest.length > LIMITS.lineBytes) throw new Error("the line is too long");
    } catch {
      this.ends.onFault();
    }
    if (this.pay()) return true;
    const retry = (): unknown =>
      this.cause || this.pay() ? this.ends.resume() : setTimeout(retry, UNASKED.restMs);
    setTimeout(retry, UNASKED.restMs);
    return false;
  }

  close(cause: Error): void {
    this.cause ??= cause;
    this.ends.input.destroy();
    for (const pending of this.pending.values()) pending.settle({ error: cause });
  }

  private take(line: Line, bytes: number): void {
    const pending = line.type === "reply" ? this.pending.get(line.id) : undefined;
    if (!pending) this.debt += Math.ceil(bytes / 1024);
    if (line.type !== "reply") {
      this.debt += line.type === "files" ? UNASKED.fileEventCost * line.events.length : UNASKED.eventCost;
      return this.ends.onNotice(line);
    }
    if (!pending) return;
    // Only a reply's last slice may be short.
    if (!line.isLast && line.slice.length < LIMITS.sliceChars) throw new Error("the slice is too short");
    pending.text += line.slice;
    if (pending.text.length > LIMITS.replyChars)
      pending.settle({ error: refusal("too_large", "the sandbox's answer is too large") });
    else if (line.isLast) pending.settle({ reply: { ...(JSON.parse(pending.text) as Reply) } });
  }

  private pay(): boolean {
    while (this.debt > 0 && this.allowance.take("")) this.debt--;
    return this.debt === 0;
  }
}

function abandonmentOf({ reason }: AbortSignal): Error {
  const isLate = reason instanceof Error && reason.name === "TimeoutError";
  return isLate
    ? refusal("timeout", "the sandbox did not answer in time")
    : refusal("canceled", "the call was canceled");
}
