import { Type, type Static } from "@sinclair/typebox";
import { ContextState, type Context, type ContextOutput } from "../../proto/gen/troved/v1/contexts_pb.js";
import { refusal } from "../../proto/wire/errors.js";
import { KiB, SCRIPT_MAX_BYTES } from "../../proto/wire/limits.js";
import type { Daemon } from "../daemon.js";
import { asCaller } from "../http/as-caller.js";
import { isoTime, present, Time } from "../http/fields.js";
import { jsonBytesFor } from "../http/limits.js";
import type { Api } from "../http/schemas.js";
import { decode } from "../utf8.js";
import { Enveloped, enveloped, OfSandbox, SANDBOX, UINT32, Variables } from "./envelope.js";

export const CONTEXT = `${SANDBOX}/contexts/:context_id`;
export const OfContext = Type.Object({ ...OfSandbox.properties, context_id: Type.String() });

const tags = ["contexts"];
const bodyLimit = jsonBytesFor(SCRIPT_MAX_BYTES + 256 * KiB);
const Text = Type.Optional(Type.String());
const Size = Type.Object({ rows: Type.Integer(UINT32), cols: Type.Integer(UINT32) });
const Data = Type.Object({ data: Type.String() });

const Output = Type.Object({
  output_raw: Type.Optional(Type.String({ description: "Both streams together" })),
  stdout: Text,
  stderr: Text,
  output_truncated: Type.Optional(Type.Boolean({ description: "Only the last 1 MiB is kept" })),
  exit_code: Type.Optional(Type.Integer()),
  state: Type.String({ enum: ["running", "paused", "stopped", "killed", "crashed"] }),
  checkpoint_id: Type.Optional(
    Type.String({ description: "The state before it, if it changed the workspace" }),
  ),
});
const ContextRecord = Type.Object({
  id: Type.String(),
  type: Type.String({ enum: ["cmd", "repl"] }),
  alias: Text,
  cwd: Type.String(),
  pid: Type.Integer(),
  running: Type.Boolean(),
  paused: Type.Boolean(),
  created_at: Time,
  ...Output.properties,
});
const Create = Type.Object({
  type: Type.Optional(Type.Union([Type.Literal("cmd"), Type.Literal("repl")])),
  cmd: Type.Optional(Type.Object({ command: Type.Array(Type.String(), { minItems: 1 }) })),
  repl: Type.Optional(Type.Object({ alias: Text, language: Text, input: Text })),
  wait_until_done: Type.Optional(Type.Boolean()),
  cwd: Text,
  env_vars: Variables,
  pty_size: Type.Optional(Size),
  idle_timeout_sec: Type.Optional(Type.Integer(UINT32)),
  ttl_sec: Type.Optional(Type.Integer(UINT32)),
});

export function addressOf({ params }: { params: Static<typeof OfContext> }): {
  sandboxId: string;
  contextId: string;
} {
  return { sandboxId: params.sandbox_id, contextId: params.context_id };
}

export function contextRoutes(api: Api, { contexts }: Daemon): void {
  const [ofSandbox, one] = [
    { tags, params: OfSandbox },
    { tags, params: OfContext },
  ];
  const described = { 200: Enveloped(ContextRecord) };
  const done = { 200: Enveloped(Type.Record(Type.String(), Type.Boolean())) };

  const create = {
    ...ofSandbox,
    operationId: "createContext",
    summary: "Start a command or a REPL",
    body: Create,
    response: { 201: described[200] },
  };
  api.post(`${SANDBOX}/contexts`, { schema: create, bodyLimit }, async (request, reply) => {
    const { cmd, repl, type = cmd ? "cmd" : "repl", pty_size, ...body } = request.body;
    if (type === "cmd" && !cmd) throw refusal("invalid_field", '"cmd.command" is required');
    const call = {
      sandboxId: request.params.sandbox_id,
      ...(type === "cmd"
        ? { command: cmd?.command }
        : { alias: repl?.alias ?? repl?.language, input: repl?.input }),
      wait: body.wait_until_done,
      cwd: body.cwd,
      env: body.env_vars,
      terminal: pty_size && { rows: pty_size.rows, columns: pty_size.cols },
      idleTimeoutSeconds: body.idle_timeout_sec,
      ttlSeconds: body.ttl_sec,
    };
    const answer = await contexts.createContext(call, asCaller(request));
    reply.code(201);
    return enveloped(toRecord(answer));
  });

  const Listed = Enveloped(Type.Object({ contexts: Type.Array(ContextRecord) }));
  const list = {
    ...ofSandbox,
    operationId: "listContexts",
    summary: "List them, without their output",
    response: { 200: Listed },
  };
  api.get(`${SANDBOX}/contexts`, { schema: list }, async (request) => {
    const answer = await contexts.listContexts({ sandboxId: request.params.sandbox_id }, asCaller(request));
    return enveloped({ contexts: answer.contexts.map((context) => toRecord({ context })) });
  });

  const get = {
    ...one,
    operationId: "getContext",
    summary: "Describe one, with its output",
    response: described,
  };
  api.get(CONTEXT, { schema: get }, async (request) =>
    enveloped(toRecord(await contexts.getContext(addressOf(request), asCaller(request)))),
  );

  const remove = { ...one, operationId: "deleteContext", summary: "Kill it and forget it", response: done };
  api.delete(CONTEXT, { schema: remove }, async (request) => {
    await contexts.deleteContext(addressOf(request), asCaller(request));
    return enveloped({ deleted: true });
  });

  const restart = {
    ...one,
    operationId: "restartContext",
    summary: "Start it again under the same id",
    response: described,
  };
  api.post(`${CONTEXT}/restart`, { schema: restart }, async (request) =>
    enveloped(toRecord(await contexts.restartContext(addressOf(request), asCaller(request)))),
  );

  const exec = {
    ...one,
    operationId: "runInContext",
    summary: "Run code in a REPL",
    body: Data,
    response: { 200: Enveloped(Output) },
  };
  api.post(`${CONTEXT}/exec`, { schema: exec, bodyLimit }, async (request) => {
    const answer = await contexts.runInContext(
      { ...addressOf(request), data: request.body.data },
      asCaller(request),
    );
    return enveloped({ ...toOutput(answer), exit_code: answer.exitCode });
  });

  const input = {
    ...one,
    operationId: "writeToContext",
    summary: "Send it input",
    body: Data,
    response: done,
  };
  api.post(`${CONTEXT}/input`, { schema: input, bodyLimit }, async (request) => {
    await contexts.writeToContext({ ...addressOf(request), data: request.body.data }, asCaller(request));
    return enveloped({ written: true });
  });

  const body = Type.Object({ signal: Type.Union([Type.String(), Type.Integer()]) });
  const signal = {
    ...one,
    operationId: "signalContext",
    summary: "Signal its process group",
    body,
    response: done,
  };
  api.post(`${CONTEXT}/signal`, { schema: signal }, async (request) => {
    await contexts.signalContext(
      { ...addressOf(request), signal: `${request.body.signal}` },
      asCaller(request),
    );
    return enveloped({ signaled: true });
  });

  const resize = {
    ...one,
    operationId: "resizeContext",
    summary: "Resize its terminal",
    body: Size,
    response: done,
  };
  api.post(`${CONTEXT}/resize`, { schema: resize }, async (request) => {
    const { rows, cols: columns } = request.body;
    await contexts.resizeContext({ ...addressOf(request), terminal: { rows, columns } }, asCaller(request));
    return enveloped({ resized: true });
  });
}

interface Answer {
  context?: Context;
  output?: ContextOutput;
  checkpointId?: string;
}

export function toOutput({ context, output, checkpointId }: Answer): Static<typeof Output> {
  const { state, exitCode } = present(context);
  const streams = output && {
    output_raw: decode(output.combined).text,
    stdout: decode(output.stdout).text,
    stderr: decode(output.stderr).text,
    output_truncated: output.truncated,
  };
  return {
    ...streams,
    exit_code: exitCode,
    state: ContextState[state].toLowerCase(),
    checkpoint_id: checkpointId || undefined,
  };
}

function toRecord(answer: Answer): Static<typeof ContextRecord> {
  const { contextId: id, alias, cwd, pid, state, exitCode, createdAt } = present(answer.context);
  const status = { running: exitCode === undefined, paused: state === ContextState.PAUSED };
  return {
    id,
    type: alias ? "repl" : "cmd",
    alias,
    cwd,
    pid,
    ...status,
    created_at: isoTime(createdAt),
    ...toOutput(answer),
  };
}
