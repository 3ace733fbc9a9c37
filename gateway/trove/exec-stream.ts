import type { ExecStreamResponse } from "../../proto/gen/troved/v1/exec_pb.js";
import { refusal } from "../../proto/wire/errors.js";
import type { Daemon } from "../daemon.js";
import { asCaller } from "../http/as-caller.js";
import { EventStream } from "../http/event-stream.js";
import { exchangeOf } from "../http/exchange.js";
import { rawContent, type Api } from "../http/schemas.js";
import { CharacterJoiner, decode } from "../utf8.js";
import { toEffect } from "./changes.js";
import { COMMAND_BODY_MAX_BYTES, CommandBody, toCommand } from "./command.js";
import { answerTo } from "./errors.js";
import { NamespaceHeader } from "./fields.js";
import { toKilledBy } from "./killed-by.js";

const EVENTS =
  "`stdout` and `stderr` events with `data`, and `data_base64` when the bytes are not UTF-8; then `result` " +
  "with `exit_code`, `duration_ms`, `timed_out` and the changes as in /v1/exec, or `error` with an error's fields";

export function execStreamRoute(api: Api, daemon: Daemon): void {
  api.post(
    "/v1/exec/stream",
    {
      bodyLimit: COMMAND_BODY_MAX_BYTES,
      schema: {
        operationId: "execStream",
        summary: "Run a command and send all of its output as it comes",
        tags: ["exec"],
        headers: NamespaceHeader,
        body: CommandBody,
        response: { 200: rawContent("text/event-stream", EVENTS) },
      },
    },
    async (request) => {
      const exchange = exchangeOf(request.raw);
      const call = daemon.exec.execStream({ command: toCommand(request.body) }, asCaller(request));
      const messages = call[Symbol.asyncIterator]();
      // The first message is `started`. A refusal comes in its place, while it can still have a status.
      await messages.next();

      const events = new EventStream(exchange);
      try {
        await relay({ [Symbol.asyncIterator]: () => messages }, events);
      } catch (thrown) {
        if (exchange.signal.aborted) return;
        await events.send("error", answerTo(exchange.fail(thrown), exchange.id).body);
      }
      events.end();
    },
  );
}

async function relay(messages: AsyncIterable<ExecStreamResponse>, events: EventStream): Promise<void> {
  const joiners = { stdout: new CharacterJoiner(), stderr: new CharacterJoiner() };
  const sendOutput = async (stream: keyof typeof joiners, bytes: Uint8Array): Promise<void> => {
    if (bytes.length === 0) return;
    const { text, base64 } = decode(bytes);
    await events.send(stream, { data: text, data_base64: base64 });
  };

  let result;
  for await (const { event } of messages) {
    if (event.case === "result") result = event.value;
    if (event.case === "stdout" || event.case === "stderr") {
      await sendOutput(event.case, joiners[event.case].push(event.value));
    }
  }
  if (!result) throw refusal("unavailable", "the command's output ended without a result");

  await sendOutput("stdout", joiners.stdout.rest());
  await sendOutput("stderr", joiners.stderr.rest());
  const { exitCode, durationMs, timedOut } = result;
  await events.send("result", {
    exit_code: exitCode,
    duration_ms: durationMs,
    timed_out: timedOut,
    killed_by: toKilledBy(result),
    ...toEffect(result),
  });
}
