import { fromBinary, type DescMethod, type Message } from "@bufbuild/protobuf";
import { Code, ConnectError } from "@connectrpc/connect";
import { isRefusal, reasonOf, refusal, type Reason } from "../errors.js";
import type { Connections } from "./connections.js";
import { encode } from "./encode.js";
import { END, jsonFrame, jsonOf, Kind, type FrameSocket, type Outgoing } from "./frames.js";

export interface CallSetting {
  /** What errors call the other role. */
  peer: string;
  connections: Connections;
  method: DescMethod;
  headers: Record<string, string>;
  signal?: AbortSignal;
  timeoutMs?: number;
}

/** The caller's side of one call over the link. Every error that it throws is fit to pass on. */
export class Call {
  private readonly frames: FrameSocket;
  private readonly timer?: NodeJS.Timeout;
  private isSent = false;
  private isOver = false;
  private failure?: ConnectError;

  constructor(private readonly setting: CallSetting) {
    const { connections, signal, timeoutMs } = setting;
    if (signal?.aborted) throw cancellationOf(signal);
    this.frames = connections.take();
    signal?.addEventListener("abort", this.cancel);
    if (timeoutMs)
      this.timer = setTimeout(() => this.fail(refusal("timeout", "the call timed out")), timeoutMs);
  }

  sendOne(request: object): void {
    this.frames.send(this.head(), this.encode(request));
    this.isSent = true;
  }

  /** Never rejects: `next` tells what went wrong. */
  async sendAll(requests: AsyncIterable<object>): Promise<void> {
    const { frames } = this;
    try {
      frames.send(this.head());
      for await (const request of requests) {
        if (!frames.send(this.encode(request))) await frames.drained();
      }
      frames.send(END);
      this.isSent = true;
    } catch (error) {
      // If the callee has hung up, its reason is there to be read.
      if (frames.isOpen) this.fail(error);
    }
  }

  /** The next response, or nothing at the end. */
  async next(): Promise<Message | undefined> {
    try {
      if (this.failure) throw this.failure;
      const frame = await this.frames.read(Infinity);
      if (frame.kind === Kind.message) return fromBinary(this.setting.method.output, frame.body);
      this.end(this.isSent && frame.kind !== Kind.lastRefusal);
      if (frame.kind === Kind.end) return undefined;
      throw refusal(...(jsonOf(frame) as [Reason, string]));
    } catch (error) {
      throw this.fail(error);
    }
  }

  private readonly cancel = (): void => void this.fail(cancellationOf(this.setting.signal!));

  private fail(error: unknown): ConnectError {
    this.failure ??= isRefusal(error)
      ? error
      : refusal("unavailable", `the ${this.setting.peer} is unavailable`, error);
    this.end(false);
    return this.failure;
  }

  private end(isReusable: boolean): void {
    if (this.isOver) return;
    this.isOver = true;
    clearTimeout(this.timer);
    this.setting.signal?.removeEventListener("abort", this.cancel);
    if (isReusable) this.setting.connections.giveBack(this.frames);
    else this.frames.close(this.failure ?? new Error("the call is over"));
  }

  private head(): Outgoing {
    const { method, headers } = this.setting;
    return jsonFrame(Kind.head, [`${method.parent.typeName}/${method.name}`, headers]);
  }

  private encode(request: object): Outgoing {
    return { kind: Kind.message, parts: encode(this.setting.method.input, request) };
  }
}

function cancellationOf({ reason }: AbortSignal): ConnectError {
  // A new one, since those who pass it on add to its metadata.
  if (isRefusal(reason)) return refusal(reasonOf(reason), reason.rawMessage);
  const isLate = reason instanceof ConnectError && reason.code === Code.DeadlineExceeded;
  return isLate
    ? refusal("timeout", "the call's deadline passed")
    : refusal("canceled", "the call was canceled");
}
