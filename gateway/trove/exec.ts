import { Type, type Static } from "@sinclair/typebox";
import type { FastifyRequest } from "fastify";
import type { Daemon } from "../daemon.js";
import { asCaller } from "../http/as-caller.js";
import { HttpRefusal } from "../http/failure.js";
import { rawContent, type Api } from "../http/schemas.js";
import { decode } from "../utf8.js";
import { Effect, toEffect } from "./changes.js";
import { COMMAND_BODY_MAX_BYTES, CommandBody, toCommand } from "./command.js";
import { ErrorBody } from "./errors.js";
import { present } from "../http/fields.js";
import { NamespaceHeader } from "./fields.js";
import { KilledBy, toKilledBy } from "./killed-by.js";

const ExactBytes = Type.Optional(
  Type.String({ description: "The exact bytes, only when they are not UTF-8" }),
);
const Truncated = Type.Boolean({ description: "Only the head and the tail of the stream were kept" });

const Result = Type.Object({
  exit_code: Type.Integer(),
  stdout: Type.String(),
  stderr: Type.String(),
  duration_ms: Type.Integer(),
  stdout_truncated: Truncated,
  stderr_truncated: Truncated,
  stdout_base64: ExactBytes,
  stderr_base64: ExactBytes,
  killed_by: KilledBy,
  ...Effect.properties,
});
type Result = Static<typeof Result>;

const TimedOut = Type.Object(
  { ...ErrorBody.properties, ...Result.properties },
  { description: "The command timed out; this is its output so far" },
);

export function execRoutes(api: Api, daemon: Daemon): void {
  api.post(
    "/v1/exec",
    {
      bodyLimit: COMMAND_BODY_MAX_BYTES,
      schema: {
        operationId: "exec",
        summary: "Run a command. An exit code other than 0 is still a 200",
        tags: ["exec"],
        headers: NamespaceHeader,
        body: CommandBody,
        response: { 200: Result, 408: TimedOut },
      },
    },
    (request) => run(daemon, request, request.body),
  );

  api.post(
    "/exec",
    {
      bodyLimit: COMMAND_BODY_MAX_BYTES,
      schema: {
        operationId: "execAsText",
        summary: "Run a command and answer in plain text",
        tags: ["exec"],
        headers: NamespaceHeader,
        body: CommandBody,
        response: {
          200: rawContent("text/plain", "stdout; after a failure, `[exit N]`, stderr and stdout"),
          408: TimedOut,
        },
      },
    },
    async (request) => asText(await run(daemon, request, request.body)),
  );
}

async function run(
  daemon: Daemon,
  request: Pick<FastifyRequest, "raw">,
  body: Static<typeof CommandBody>,
): Promise<Result> {
  const answer = await daemon.exec.exec({ command: toCommand(body) }, asCaller(request));
  const ended = present(answer.result);
  const { exitCode, durationMs, timedOut } = ended;
  const stdout = decode(answer.stdout);
  const stderr = decode(answer.stderr);
  const result = {
    exit_code: exitCode,
    stdout: stdout.text,
    stderr: stderr.text,
    duration_ms: durationMs,
    stdout_truncated: answer.stdoutTruncated,
    stderr_truncated: answer.stderrTruncated,
    stdout_base64: stdout.base64,
    stderr_base64: stderr.base64,
    killed_by: toKilledBy(ended),
    ...toEffect(ended),
  };
  if (!timedOut) return result;
  const detail = `the command timed out after ${durationMs} ms; "timeout_ms" sets the limit`;
  throw new HttpRefusal("timeout", detail, { fields: result });
}

function asText({ exit_code, stdout, stderr }: Result): string {
  if (exit_code !== 0) return `[exit ${exit_code}]\n${stderr}\n${stdout}`;
  return stdout || "(no output)";
}
