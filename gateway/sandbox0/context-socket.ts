import { promisify } from "node:util";
import type { CallOptions } from "@connectrpc/connect";
import type { WebSocket } from "ws";
import type { WatchContextResponse } from "../../proto/gen/troved/v1/contexts_pb.js";
import { refusal } from "../../proto/wire/errors.js";
import type { Daemon } from "../daemon.js";
import { asCaller } from "../http/as-caller.js";
import { exchangeOf } from "../http/exchange.js";
import { rawContent, type Api } from "../http/schemas.js";
import { acceptWebSocket } from "../http/websocket.js";
import { CharacterJoiner, decode } from "../utf8.js";
import { addressOf, CONTEXT, OfContext, toOutput } from "./contexts.js";

const NORMAL_CLOSURE = 1000;
const MESSAGES =
  "A WebSocket. It sends `output` with `source` and `data`, `error`, and at last `done` with `exit_code` and `state`. " +
  "It takes `input` with `data`, `signal` with `signal`, and `resize` with `rows` and `cols`";

type Send = (message: object) => Promise<void>;

export function contextSocketRoute(api: Api, { contexts }: Daemon): void {
  const schema = {
    tags: ["contexts"],
    operationId: "watchContext",
    summary: "Its output as it comes, and a way for input",
    params: OfContext,
    response: { 101: rawContent("application/json", MESSAGES) },
  };
  api.get(`${CONTEXT}/ws`, { schema }, async (request, reply) => {
    const [exchange, address, call] = [exchangeOf(request.raw), addressOf(request), asCaller(request)];
    const messages = contexts.watchContext(address, call)[Symbol.asyncIterator]();
    // A refusal comes in place of the first message, while it can still have a status.
    await messages.next();
    const socket = await acceptWebSocket(exchange);
    reply.hijack();
    const send: Send = (message) => promisify(socket.send.bind(socket))(JSON.stringify(message));
    const complain = (thrown: unknown): Promise<void> =>
      send({ type: "error", error: exchange.fail(thrown).detail }).catch(() => {});
    takeMessages(socket, (message) => obey(contexts, address, message, call).catch(complain));
    await relay({ [Symbol.asyncIterator]: () => messages }, send).catch((thrown: unknown) =>
      exchange.signal.aborted ? undefined : complain(thrown),
    );
    socket.close(NORMAL_CLOSURE);
  });
}

/** One at a time, and the socket is not read meanwhile. */
function takeMessages(socket: WebSocket, take: (text: string) => Promise<unknown>): void {
  let [last, waiting]: [Promise<unknown>, number] = [Promise.resolve(), 0];
  socket.on("message", (data: Buffer) => {
    if (waiting++ === 0) socket.pause();
    last = last.then(() => take(data.toString())).then(() => --waiting === 0 && socket.resume());
  });
}

async function obey(
  contexts: Daemon["contexts"],
  address: object,
  text: string,
  call: CallOptions,
): Promise<unknown> {
  const { type = "input", data, signal, rows, cols } = parse(text);
  const isSize = (value: unknown): value is number => typeof value === "number" && value === value >>> 0;
  if (type === "input" && typeof data === "string")
    return contexts.writeToContext({ ...address, data }, call);
  if (type === "signal" && typeof signal === "string")
    return contexts.signalContext({ ...address, signal }, call);
  if (type === "resize" && isSize(rows) && isSize(cols))
    return contexts.resizeContext({ ...address, terminal: { rows, columns: cols } }, call);
  throw refusal("invalid_field", "a message is the JSON of an input, a signal or a resize");
}

function parse(text: string): Record<string, unknown> {
  try {
    return { ...(JSON.parse(text) as object) };
  } catch {
    return {};
  }
}

async function relay(messages: AsyncIterable<WatchContextResponse>, send: Send): Promise<void> {
  const joiners = { stdout: new CharacterJoiner(), stderr: new CharacterJoiner() };
  for await (const { event } of messages) {
    if (event.case === "context") await send({ type: "done", ...toOutput({ context: event.value }) });
    else if (event.case)
      await send({
        type: "output",
        source: event.case,
        data: decode(joiners[event.case].push(event.value)).text,
      });
  }
}
