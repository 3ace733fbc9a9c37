import { setTimeout as delay } from "node:timers/promises";
import type { DescMethod, DescService } from "@bufbuild/protobuf";
import { createClient, type CallOptions, type HandlerContext, type ServiceImpl } from "@connectrpc/connect";
import { refusal } from "../../proto/wire/errors.js";
import { reclaim } from "../../proto/wire/reclaim.js";
import { REQUEST_ID_HEADER } from "../../proto/wire/request-id.js";
import { NEW_SANDBOX_ID } from "../long-lived/sandbox-service.js";
import { mayBeMoving, PATIENCE_MS, RETRY_MS, type Locator } from "./locator.js";
import { either, type Peer } from "./peers.js";
import type { Place } from "./placements.js";
import type { Rule } from "./rules.js";
import { elsewhere, isElsewhere, Tenure } from "./tenure.js";
import type { Tenures } from "./tenures.js";

/** The owner checks the caller's key again. */
const PASSED_HEADERS = ["authorization", "x-namespace", REQUEST_ID_HEADER];
const SANDBOX_ID_HEADER = "troved-new-sandbox";

type Handler = (input: unknown, context: HandlerContext) => unknown;

interface Call {
  method: DescMethod;
  rule: Rule;
  handler: Handler;
  /** The request, or for an upload a new iterable of all of them. */
  input: () => unknown;
  context: HandlerContext;
}

/** Runs each call on the host that owns what it is about: here under a tenure, or there. */
export class Router {
  constructor(
    private readonly rules: Map<DescMethod, Rule>,
    private readonly locator: Locator,
    private readonly tenures: Tenures,
  ) {}

  route<Service extends DescService>(
    service: Service,
    handlers: ServiceImpl<Service>,
    isFromPeer = false,
  ): ServiceImpl<Service> {
    const routed = service.methods.map((method) => {
      const [handler, rule] = [
        (handlers as unknown as Record<string, Handler>)[method.localName]!,
        this.rules.get(method),
      ];
      if (!rule) return [method.localName, handler];
      const stream: Handler = (input, context) =>
        this.run({ method, rule, handler, context }, input, isFromPeer);
      const unary: Handler = async (input, context) => {
        let answer: unknown;
        for await (answer of stream(input, context) as AsyncIterable<unknown>);
        return answer;
      };
      return [method.localName, method.methodKind === "server_streaming" ? stream : unary];
    });
    return Object.fromEntries(routed) as ServiceImpl<Service>;
  }

  /** Runs `work` with a place that has no files brought to this host. */
  async beside<T>(
    place: Place,
    lossWindowMs: number,
    signal: AbortSignal,
    work: () => Promise<T>,
  ): Promise<T> {
    const tenure = (await this.locator.find(place, { creates: true, isHere: true }, signal)) as Tenure;
    const visit = tenure.visit(true, signal);
    try {
      const result = await work();
      await this.tenures.settle(tenure, lossWindowMs, visit.signal);
      return result;
    } finally {
      visit.end();
    }
  }

  private async *run(
    parts: Omit<Call, "input">,
    given: unknown,
    isFromPeer: boolean,
  ): AsyncGenerator<unknown> {
    const { method, rule, context } = parts;
    const upload =
      method.methodKind === "client_streaming"
        ? await Upload.open(given as AsyncIterable<unknown>)
        : undefined;
    const call = { ...parts, input: () => upload?.messages() ?? given };
    if (isFromPeer) context.values.set(NEW_SANDBOX_ID, context.requestHeader.get(SANDBOX_ID_HEADER) ?? "");
    const place = await rule.placeOf((upload?.first ?? given) as never, context);
    const wish = { creates: rule.creates, isFromPeer, isOnce: upload !== undefined };
    if (isFromPeer && !this.tenures.isOpen) throw elsewhere();

    for (const deadlineMs = performance.now() + PATIENCE_MS; ; await delay(RETRY_MS)) {
      const way = place && (await this.locator.find(place, wish, context.signal));
      if (!way) {
        yield* answersOf(method, call.handler(call.input(), context));
        return;
      }
      let hasAnswered = false;
      try {
        for await (const answer of way instanceof Tenure ? this.here(way, call) : there(way, call)) {
          hasAnswered = true;
          yield answer;
        }
        return;
      } catch (error) {
        const isLost = way instanceof Tenure ? isElsewhere(error) : mayBeMoving(error, way);
        if (isLost) this.locator.forget(place);
        const mayRepeat = !hasAnswered && !upload?.isBegun && (rule.isReading ? isLost : isElsewhere(error));
        if (!mayRepeat || context.signal.aborted || performance.now() > deadlineMs) throw error;
      }
    }
  }

  private async *here(
    tenure: Tenure,
    { method, rule, handler, input, context }: Call,
  ): AsyncGenerator<unknown> {
    const { tenures } = this;
    const { isReading, lossWindowMs } = rule;
    const visit = tenure.visit(!isReading, context.signal);
    const settle = (): Promise<void> | undefined =>
      lossWindowMs === undefined ? undefined : tenures.settle(tenure, lossWindowMs, visit.signal);
    const lost = (): Error =>
      isReading
        ? elsewhere()
        : refusal(
            "unavailable",
            "this host lost the namespace during the call, which may or may not have had its effect",
          );
    // A caller who leaves may never let a stream reach `finally`.
    if (method.methodKind === "server_streaming") context.signal.addEventListener("abort", () => visit.end());
    let isFirst = true;
    try {
      // So that during an outage calls are refused before they have any effect.
      if (tenure.isBehind) await settle();
      for await (const answer of answersOf(method, handler(input(), { ...context, signal: visit.signal }))) {
        if (isOutcome(method, answer)) await settle();
        // A download holds its own version of the file, and may go on after the namespace has moved.
        if ((isFirst || !isReading) && !tenures.isCurrent(tenure)) throw lost();
        isFirst = false;
        yield answer;
      }
    } catch (error) {
      throw tenures.isCurrent(tenure) || !isFirst ? error : lost();
    } finally {
      visit.end();
    }
  }
}

async function* there(peer: Peer, { method, input, context }: Call): AsyncGenerator<unknown> {
  const headers: Record<string, string> = { [SANDBOX_ID_HEADER]: context.values.get(NEW_SANDBOX_ID) };
  for (const name of PASSED_HEADERS) headers[name] = context.requestHeader.get(name) ?? "";
  const sending = either(context.signal, peer.signal);
  const client = createClient({ ...method.parent, methods: [method] }, peer.transport);
  const send = (client as Record<string, (input: unknown, options: CallOptions) => unknown>)[
    method.localName
  ]!;
  try {
    for await (const answer of answersOf(method, send(input(), { signal: sending.signal, headers })))
      yield reclaimed(answer);
  } finally {
    sending.end();
  }
}

async function* answersOf({ methodKind }: DescMethod, result: unknown): AsyncGenerator<unknown> {
  if (methodKind === "server_streaming") yield* result as AsyncIterable<unknown>;
  else yield await result;
}

/** Whether it tells the caller that the call has had its effect. */
function isOutcome({ methodKind }: DescMethod, answer: unknown): boolean {
  return (
    methodKind !== "server_streaming" || (answer as { event?: { case?: string } }).event?.case === "result"
  );
}

function reclaimed<T>(message: T): T {
  reclaim((message as { data?: Uint8Array }).data?.length ?? 0);
  return message;
}

/** A stream of requests whose first one names the namespace. It can be sent again until its second has been asked for. */
class Upload {
  isBegun = false;

  private constructor(
    readonly first: unknown,
    private readonly rest: AsyncIterator<unknown>,
  ) {}

  static async open(requests: AsyncIterable<unknown>): Promise<Upload> {
    const rest = requests[Symbol.asyncIterator]();
    const first = await rest.next();
    if (first.done) throw refusal("invalid_argument", "the upload has no message");
    return new Upload(first.value, rest);
  }

  async *messages(): AsyncGenerator<unknown> {
    yield this.first;
    this.isBegun = true;
    for (let next; !(next = await this.rest.next()).done;) yield reclaimed(next.value);
  }
}
