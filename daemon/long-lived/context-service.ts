import type { MessageInitShape } from "@bufbuild/protobuf";
import { timestampFromMs } from "@bufbuild/protobuf/wkt";
import type { HandlerContext, ServiceImpl } from "@connectrpc/connect";
import {
  ContextState,
  type ContextSchema,
  type ContextService,
} from "../../proto/gen/troved/v1/contexts_pb.js";
import { refusal } from "../../proto/wire/errors.js";
import { actorOf } from "../access/authenticate.js";
import type { SandboxAccess } from "./access.js";
import { checkInput, checkLaunch, checkSignal, checkSize } from "./check.js";
import type { LongLived } from "./lifecycle.js";
import { piecesOf, type Finished, type LiveContext } from "./live-context.js";
import type { ContextRecord } from "./sandbox-store.js";

const STATES = { stopped: ContextState.STOPPED, killed: ContextState.KILLED, crashed: ContextState.CRASHED };

interface Address {
  sandboxId: string;
  contextId: string;
}

/** A call waits for a command or a run for `waitMaxMs` at most. */
export function contextService(access: SandboxAccess, waitMaxMs: number): ServiceImpl<typeof ContextService> {
  /** The context, awake and still running. */
  async function running(
    request: Address,
    call: HandlerContext,
    reason: "process_finished" | "process_not_running" = "process_finished",
  ): Promise<{ sandbox: LongLived; live: LiveContext }> {
    const sandbox = access.find(request, call);
    if (!sandbox.contexts.find(request.contextId).exit) await access.use(sandbox, call);
    const live = sandbox.contexts.liveOf(request.contextId);
    if (live && !live.record.exit) return { sandbox, live };
    throw refusal(
      reason,
      live ? "the process has ended" : "the process ended with the sandbox's others; start a new one",
    );
  }

  async function limited(
    call: HandlerContext,
    wait: (limit: AbortSignal) => Promise<Finished>,
  ): Promise<Finished> {
    const limit = new AbortController();
    const timer = setTimeout(() => limit.abort(), waitMaxMs);
    call.signal.addEventListener("abort", () => limit.abort());
    if (call.signal.aborted) limit.abort();
    const finished = await wait(limit.signal).finally(() => clearTimeout(timer));
    if (call.signal.aborted)
      throw refusal("canceled", "the call was canceled, which ended what it waited for");
    return finished;
  }

  const runLater = (live: LiveContext, code: string, call: HandlerContext): void =>
    void live.run(code, actorOf(call), live.runtime.signal).catch(() => {});

  return {
    async createContext(request, call) {
      const sandbox = access.find(request, call);
      const [launch, { wait, input }, actor] = [checkLaunch(request), request, actorOf(call)];
      const live = await sandbox.contexts.start(await access.use(sandbox, call), launch, actor, wait);
      let finished: Finished | undefined;
      if (!launch.alias && wait) finished = await limited(call, (limit) => live.finish(limit));
      else if (launch.alias && input && wait)
        finished = await limited(call, (limit) => live.run(input, actor, limit));
      else if (launch.alias && input) runLater(live, input, call);
      return {
        context: describe(live.record, sandbox),
        output: finished?.output,
        checkpointId: finished?.checkpointId,
      };
    },

    listContexts(request, call) {
      const sandbox = access.find(request, call);
      return { contexts: sandbox.record.contexts.map((record) => describe(record, sandbox)) };
    },

    async getContext(request, call) {
      const sandbox = access.find(request, call);
      // Described first, so that one that has ended comes with all its output.
      const context = describe(sandbox.contexts.find(request.contextId), sandbox);
      const live =
        sandbox.record.status === "running" ? sandbox.contexts.liveOf(request.contextId) : undefined;
      return { context, output: await live?.output(call.signal) };
    },

    async deleteContext(request, call) {
      const sandbox = access.find(request, call);
      if (sandbox.contexts.liveOf(request.contextId)) await access.look(sandbox, call);
      await sandbox.contexts.remove(request.contextId);
      return {};
    },

    async restartContext(request, call) {
      const sandbox = access.find(request, call);
      const { id: contextId, alias, cwd } = sandbox.contexts.find(request.contextId);
      const fresh = alias && { contextId, command: [alias], alias, cwd, env: {}, idleMs: 0, ttlMs: 0 };
      const launch = sandbox.contexts.liveOf(contextId)?.launch ?? fresh;
      if (!launch)
        throw refusal(
          "process_finished",
          "its command is not kept across the end of the sandbox's processes",
        );
      const runtime = await access.use(sandbox, call);
      const { record } = await sandbox.contexts.restart(
        runtime,
        { ...launch, hasInput: true },
        actorOf(call),
      );
      return { context: describe(record, sandbox) };
    },

    async runInContext(request, call) {
      const { contextId, data } = request;
      const { sandbox, live } = await running(request, call);
      const finished = await limited(call, async (limit) => {
        if (live.record.alias) return live.run(checkInput("data", data), actorOf(call), limit);
        await live.runtime.agent.call("input", { contextId, data: checkInput("data", data) }, call.signal);
        return live.finish(limit);
      });
      return { ...finished, context: describe(live.record, sandbox) };
    },

    async writeToContext(request, call) {
      const { contextId, data } = request;
      const { live } = await running(request, call);
      if (live.isIdleRepl) runLater(live, checkInput("data", data), call);
      else await live.runtime.agent.call("input", { contextId, data: checkInput("data", data) }, call.signal);
      return {};
    },

    async signalContext(request, call) {
      const { live } = await running(request, call, "process_not_running");
      await live.runtime.agent.call(
        "signal",
        { contextId: request.contextId, signal: checkSignal(request.signal) },
        call.signal,
      );
      return {};
    },

    async resizeContext(request, call) {
      const { live } = await running(request, call, "process_not_running");
      await live.runtime.agent.call(
        "resize",
        { contextId: request.contextId, ...checkSize(request.terminal) },
        call.signal,
      );
      return {};
    },

    async *watchContext(request, call) {
      const { contextId } = request;
      const sandbox = access.find(request, call);
      const [record, live] = [sandbox.contexts.find(contextId), sandbox.contexts.liveOf(contextId)];
      yield { event: { case: "context", value: describe(record, sandbox) } };
      for await (const output of live?.follow(call.signal) ?? []) {
        for (const { stream, data } of piecesOf(output)) yield { event: { case: stream, value: data } };
      }
      yield { event: { case: "context", value: describe(record, sandbox) } };
    },
  };
}

function describe(
  { id, alias, pid, cwd, createdAtMs, exit }: ContextRecord,
  { record }: LongLived,
): MessageInitShape<typeof ContextSchema> {
  const state = exit
    ? STATES[exit.state]
    : record.status === "paused"
      ? ContextState.PAUSED
      : ContextState.RUNNING;
  return {
    contextId: id,
    alias,
    pid,
    cwd,
    state,
    exitCode: exit?.code,
    createdAt: timestampFromMs(createdAtMs),
  };
}
