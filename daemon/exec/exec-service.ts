import type { HandlerContext, ServiceImpl } from "@connectrpc/connect";
import type { ExecRequest, ExecService, ExecStreamRequest } from "../../proto/gen/troved/v1/exec_pb.js";
import { onBehalfOf } from "../../proto/wire/request-id.js";
import { actorOf, callerOf } from "../access/authenticate.js";
import { authorizeNamespace } from "../access/authorize.js";
import type { OutputSink } from "../sandbox/sandbox.js";
import { CappedOutput } from "./capped-output.js";
import { checkCommand } from "./check-command.js";
import { OutputQueue } from "./output-queue.js";
import type { CommandRunner, RunningCommand } from "./runner.js";

export interface ExecLimits {
  execMaxTimeoutMs: number;
  execOutputBytes: number;
}

export function execService(runner: CommandRunner, limits: ExecLimits): ServiceImpl<typeof ExecService> {
  const start = (
    request: ExecRequest | ExecStreamRequest,
    context: HandlerContext,
    sink: OutputSink,
  ): Promise<RunningCommand> =>
    runner.start({
      grant: {
        namespace: authorizeNamespace(context, request.namespace),
        network: callerOf(context).network ?? "public",
        readOnly: callerOf(context).readOnly ?? false,
        actor: actorOf(context),
      },
      command: checkCommand(request.command, limits.execMaxTimeoutMs),
      sink,
      call: onBehalfOf(context),
    });

  return {
    async exec(request, context) {
      const stdout = new CappedOutput(limits.execOutputBytes);
      const stderr = new CappedOutput(limits.execOutputBytes);
      const running = await start(request, context, (stream, data) => {
        (stream === "stdout" ? stdout : stderr).append(data);
        return true;
      });
      const result = await running.result;
      const flags = { stdoutTruncated: stdout.isTruncated, stderrTruncated: stderr.isTruncated };
      return { result, stdout: stdout.bytes(), stderr: stderr.bytes(), ...flags };
    },

    async *execStream(request, context) {
      const queue = new OutputQueue();
      const { result, resume } = await start(request, context, queue.sink);
      const end = (): void => queue.end();
      result.then(end, end);
      yield { event: { case: "started", value: {} } };
      for await (const { stream, data } of queue.read(resume)) yield { event: { case: stream, value: data } };
      yield { event: { case: "result", value: await result } };
    },
  };
}
