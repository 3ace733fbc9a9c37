import type { Call, Connection } from "./connection.js";
import { streamErrorOf, TroveProtocolError, type ErrorBody } from "./errors.js";

/** The server sends a comment every 15 s, so a longer silence means that the connection is dead. */
const SILENCE_MS = 45_000;

export interface Frame {
  id?: string;
  event?: string;
  /** Absent in a comment, and in a frame that only gives a position. */
  data?: unknown;
}

/** The frames of a stream of server-sent events. An `error` frame is thrown. */
export async function* framesOf(connection: Connection, route: string, call: Call): AsyncGenerator<Frame> {
  const silence = new AbortController();
  const signal = call.signal ? AbortSignal.any([call.signal, silence.signal]) : silence.signal;
  let timer: ReturnType<typeof setTimeout> | undefined;
  const listen = (): void => {
    timer = setTimeout(() => silence.abort(connection.lost("it fell silent")), SILENCE_MS);
  };
  let rest = "";
  const decoder = new TextDecoder();
  try {
    listen();
    const response = await connection.open(route, { ...call, signal });
    if (!response.headers.get("content-type")?.startsWith("text/event-stream")) {
      await response.body?.cancel();
      throw new TroveProtocolError(`${connection.baseUrl} sent no stream; is that a troved server?`);
    }
    for await (const piece of connection.pieces(response, signal)) {
      // The time that our reader takes is not the server's silence.
      clearTimeout(timer);
      const blocks = (rest + decoder.decode(piece, { stream: true })).split(/\r?\n\r?\n/);
      rest = blocks.pop()!;
      for (const frame of blocks.map(parseFrame)) {
        call.signal?.throwIfAborted();
        if (frame.event === "error") throw streamErrorOf(frame.data as ErrorBody);
        yield frame;
      }
      listen();
    }
  } finally {
    clearTimeout(timer);
  }
}

/** The libraries for this drop a frame that has an id and no data, which is how a stream says where it starts. */
function parseFrame(block: string): Frame {
  const frame: Frame = {};
  for (const line of block.split(/\r?\n/)) {
    const [, name, value = ""] = /^(id|event|data): ?(.*)/s.exec(line) ?? [];
    if (name === "data") frame.data = JSON.parse(value);
    else if (name === "id" || name === "event") frame[name] = value;
  }
  return frame;
}
