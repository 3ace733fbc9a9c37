import { Type } from "@sinclair/typebox";
import type { FastifyRequest } from "fastify";
import {
  AnswerRequestSchema,
  AnswerResponseSchema,
  SearchService,
  type AnswerResponse,
} from "../../proto/gen/troved/v1/document_search_pb.js";
import { fromPlain, type Plain } from "../../proto/wire/plain.js";
import type { Daemon } from "../daemon.js";
import { EventStream, frameOf } from "../http/event-stream.js";
import { exchangeOf } from "../http/exchange.js";
import type { Api } from "../http/schemas.js";
import { answerTo } from "./errors.js";
import { propertiesOf } from "./message-schema.js";
import { asRosetCaller, preparing, routesOf, shown } from "./routes.js";

const Question = Type.Object({
  ...propertiesOf(AnswerRequestSchema, "request"),
  stream: Type.Optional(Type.Boolean()),
});
const Answer = Type.Object(
  {
    answer: Type.String(),
    question: Type.String(),
    ...Type.Omit(Type.Object(propertiesOf(AnswerResponseSchema, "answer")), ["content"]).properties,
  },
  { description: "With `stream`, server-sent events of the types `chunk`, `sources`, and `done` or `error`" },
);

export function searchRoutes(api: Api, daemon: Daemon): void {
  for (const [place, suffix] of [
    ["", ""],
    ["portal/", "InPortal"],
  ] as const) {
    routesOf(api, daemon, "search")(
      `POST /${place}search`,
      SearchService.method.search,
      "Search by words, by meaning, or by both",
      {
        operationId: `rosetSearch${suffix}`,
      },
    );
    const schema = {
      tags: ["roset search"],
      operationId: `rosetAnswer${suffix}`,
      summary: "Answer a question from the documents",
      body: Question,
      response: { 200: Answer },
    };
    const preValidation = preparing("body", { aliases: { topK: "top_k" } });
    api.post(`/v1/${place}qa`, { schema, preValidation }, async (request) => {
      const asked = fromPlain(AnswerRequestSchema, request.body);
      const pieces = daemon.search.answer(asked, asRosetCaller(request));
      if (request.body.stream) return streamAnswer(request, pieces) as never;
      let [answer, last]: [string, Plain] = ["", {}];
      for await (const piece of pieces)
        [answer, last] = [answer + piece.content, shown(AnswerResponseSchema, piece, request)];
      return { answer, question: asked.question, sources: last.sources, extracted: last.extracted };
    });
  }
}

async function streamAnswer(request: FastifyRequest, pieces: AsyncIterable<AnswerResponse>): Promise<void> {
  const exchange = exchangeOf(request.raw);
  let stream: EventStream | undefined;
  let last: Plain = {};
  const send = (frame: object): Promise<void> =>
    (stream ??= new EventStream(exchange)).sendFrames(frameOf(frame));
  try {
    for await (const piece of pieces) {
      if (piece.content) await send({ type: "chunk", content: piece.content });
      last = shown(AnswerResponseSchema, piece, request);
    }
    await send({ type: "sources", sources: last.sources, extracted: last.extracted });
    await send({ type: "done" });
  } catch (thrown) {
    if (!stream || exchange.signal.aborted) throw thrown;
    await send({ type: "error", ...answerTo(exchange.fail(thrown), exchange.id).body });
  }
  stream?.end();
}
