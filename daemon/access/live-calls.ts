import { once } from "node:events";
import type { ConnectError } from "@connectrpc/connect";
import { refusal } from "../../proto/wire/errors.js";
import type { Carrier } from "../../proto/wire/carrier.js";

/** How long a call whose key is gone has to tell its caller so. */
const GRACE_MS = 1000;
const TIMER_MAX_MS = 2 ** 31 - 1;

export const EXPIRED = "this API key has expired";

/** A call under way, which lasts no longer than its key. */
export class LiveCall {
  /** Why it was ended, if it was. */
  refusal?: ConnectError;
  private readonly controller = new AbortController();
  private timer?: NodeJS.Timeout;

  /** `over` aborts when the call is answered or its caller is gone. */
  constructor(
    readonly over: AbortSignal,
    private readonly carrier: Pick<Carrier, "cutOff">,
    onOver: () => void,
  ) {
    const finish = (): void => {
      clearTimeout(this.timer);
      this.controller.abort(over.reason);
      onOver();
    };
    if (over.aborted) queueMicrotask(finish);
    else over.addEventListener("abort", finish);
  }

  /** For the call's handler. */
  get signal(): AbortSignal {
    return this.controller.signal;
  }

  expireAt(timeMs: number): void {
    if (this.signal.aborted) return;
    const leftMs = timeMs - Date.now();
    if (leftMs <= 0) this.end(EXPIRED);
    else this.timer = setTimeout(() => this.expireAt(timeMs), Math.min(leftMs, TIMER_MAX_MS));
  }

  end(cause: string): void {
    if (this.signal.aborted) return;
    clearTimeout(this.timer);
    this.timer = setTimeout(() => this.carrier.cutOff(), GRACE_MS);
    this.controller.abort((this.refusal = refusal("unauthenticated", cause)));
  }
}

/** The calls under way, by the hash of their key. */
export class LiveCalls {
  private readonly byHash = new Map<string, Set<LiveCall>>();

  get hashes(): string[] {
    return [...this.byHash.keys()];
  }

  /** Call before the key is looked up, so that no revocation can fall between the two. */
  begin(hash: string, over: AbortSignal, carrier: Pick<Carrier, "cutOff">): LiveCall {
    const calls = this.byHash.get(hash) ?? new Set();
    const call: LiveCall = new LiveCall(over, carrier, () => {
      calls.delete(call);
      if (calls.size === 0) this.byHash.delete(hash);
    });
    this.byHash.set(hash, calls.add(call));
    return call;
  }

  /** Resolves when they are over. The one whose signal is `spared` goes on: a key may revoke itself. */
  async endAll(hash: string, spared?: AbortSignal): Promise<void> {
    const calls = [...(this.byHash.get(hash) ?? [])].filter(({ signal }) => signal !== spared);
    for (const call of calls) call.end("this API key was revoked");
    await Promise.all(calls.filter(({ over }) => !over.aborted).map(({ over }) => once(over, "abort")));
  }
}
