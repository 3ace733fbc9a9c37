import type { Socket } from "node:net";
import { fromBinary, type DescMethod, type DescService, type Message } from "@bufbuild/protobuf";
import { ConnectError, createContextValues, type Interceptor } from "@connectrpc/connect";
import { CARRIER, type Carrier } from "../carrier.js";
import { reasonOf, refusal } from "../errors.js";
import { KiB, MESSAGE_MAX_BYTES } from "../limits.js";
import { encode } from "./encode.js";
import { END, FrameSocket, jsonFrame, jsonOf, Kind, type Frame, type Outgoing } from "./frames.js";

const HEAD_MAX_BYTES = 32 * KiB;
/** Longer than a caller's idle time, so that it never uses a connection that is being closed. */
const IDLE_TIMEOUT_MS = 120_000;
/** One error for all, since making its stack trace would cost every call. */
const OVER = refusal("canceled", "the call is over");

type Invoke = Parameters<Interceptor>[0];
type Handler = (input: unknown, context: object) => unknown;

/** Serves calls over the link, with the same handlers and interceptors as Connect's own protocols. */
export class Callee {
  /** How many calls are under way. */
  running = 0;
  private readonly methods = new Map<string, { method: DescMethod; invoke: Invoke }>();

  constructor(private readonly interceptors: Interceptor[]) {}

  add(service: DescService, handlers: object): void {
    for (const method of service.methods) {
      const handler = (handlers as Record<string, Handler>)[method.localName]!;
      const invoke = this.interceptors.reduceRight((next, wrap) => wrap(next), invoker(method, handler));
      this.methods.set(`${service.typeName}/${method.name}`, { method, invoke });
    }
  }

  /** Takes a connection whose preface has been read. */
  async serve(socket: Socket): Promise<void> {
    const frames = new FrameSocket(socket);
    const carrier = { socket, cutOff: () => frames.close(OVER) };
    let isIdle = true;
    socket.setTimeout(IDLE_TIMEOUT_MS).on("timeout", () => isIdle && carrier.cutOff());
    try {
      for (let isUsable = true; isUsable; isIdle = true) {
        const head = await frames.read(HEAD_MAX_BYTES);
        if (head.kind !== Kind.head) throw new Error("a call must start with its head");
        isIdle = false;
        this.running++;
        isUsable = await this.answer(frames, head, carrier).finally(() => this.running--);
      }
    } catch {
      // The caller is gone, or does not speak the link. The interceptors have logged any call that this ends.
      carrier.cutOff();
    }
  }

  /** Returns whether the connection can take another call. */
  private async answer(frames: FrameSocket, head: Frame, carrier: Carrier): Promise<boolean> {
    const [name, headers] = jsonOf(head) as [string, Record<string, string>];
    const call = new AbortController();
    frames.onClose = () => call.abort(OVER);
    if (!frames.isOpen) call.abort(OVER);
    let requests: Requests | undefined;
    try {
      const { method, invoke } = this.methods.get(name) ?? {};
      if (!method || !invoke)
        throw refusal("unimplemented", "there is no such method; the roles' versions may differ");
      requests = new Requests(frames, method);
      const contextValues = createContextValues().set(CARRIER, carrier);
      const common = { service: method.parent, method, header: new Headers(headers), contextValues };
      const response = await invoke({ ...common, signal: call.signal, message: requests } as never);
      const frameOf = (message: Message): Outgoing => ({
        kind: Kind.message,
        parts: encode(method.output, message),
      });
      if (response.stream) {
        for await (const message of response.message)
          if (!frames.send(frameOf(message))) await frames.drained();
      }
      while (!requests.isEnded) await requests.next();
      const hasRoom = response.stream ? frames.send(END) : frames.send(frameOf(response.message), END);
      if (!hasRoom) await frames.drained();
      return true;
    } catch (thrown) {
      const error = ConnectError.from(thrown);
      const isUsable = requests?.isEnded ?? false;
      const frame = jsonFrame(isUsable ? Kind.refusal : Kind.lastRefusal, [
        reasonOf(error),
        error.rawMessage,
      ]);
      if (!isUsable) frames.finish(frame);
      else if (!frames.send(frame)) await frames.drained();
      return isUsable;
    } finally {
      call.abort(OVER);
    }
  }
}

/** The request is read only here, inside the interceptors, so not before its key has been checked. */
function invoker(method: DescMethod, handler: Handler): Invoke {
  const takesStream = method.methodKind === "client_streaming" || method.methodKind === "bidi_streaming";
  const stream = method.methodKind === "server_streaming" || method.methodKind === "bidi_streaming";
  return async ({ message, service, header, signal, contextValues }) => {
    const input = takesStream ? message : (await (message as unknown as Requests).next()).value;
    const context = { method, service, signal, requestHeader: header, values: contextValues };
    return {
      stream,
      service,
      method,
      header: new Headers(),
      message: await handler(input, context),
    } as never;
  };
}

/** A call's request messages. It has no `return`, so a handler that stops early leaves the rest to be read. */
class Requests implements AsyncIterableIterator<Message, undefined> {
  isEnded = false;
  private reading?: Promise<IteratorResult<Message, undefined>>;

  constructor(
    private readonly frames: FrameSocket,
    private readonly method: DescMethod,
  ) {}

  [Symbol.asyncIterator](): this {
    return this;
  }

  next(): Promise<IteratorResult<Message, undefined>> {
    return (this.reading = this.reading?.then(() => this.read()) ?? this.read());
  }

  private async read(): Promise<IteratorResult<Message, undefined>> {
    const { methodKind, input } = this.method;
    const isSingle = methodKind === "unary" || methodKind === "server_streaming";
    const { kind, body } = this.isEnded ? END : await this.frames.read(MESSAGE_MAX_BYTES);
    this.isEnded = isSingle || kind === Kind.end;
    if (kind === Kind.end && !isSingle) return { done: true, value: undefined };
    try {
      if (kind === Kind.message) return { done: false, value: fromBinary(input, body) };
    } catch {
      // As for a frame of another kind.
    }
    throw refusal("invalid_argument", `the request is not a ${input.typeName}`);
  }
}
