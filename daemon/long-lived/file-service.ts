import type { MessageInitShape } from "@bufbuild/protobuf";
import { timestampFromMs } from "@bufbuild/protobuf/wkt";
import type { HandlerContext, ServiceImpl } from "@connectrpc/connect";
import type { SandboxFileSchema, SandboxFileService } from "../../proto/gen/troved/v1/sandbox_files_pb.js";
import { refusal } from "../../proto/wire/errors.js";
import { MiB, UPLOAD_MAX_BYTES } from "../../proto/wire/limits.js";
import { actorOf } from "../access/authenticate.js";
import type { SandboxAccess } from "./access.js";
import { LIMITS, type FileFacts } from "./agent/protocol.js";
import { checkPath } from "./check.js";
import type { Runtime } from "./runtime.js";

/** The daemon never opens a sandbox's path: its agent does, which has no other root than the sandbox's. */
export function sandboxFileService(access: SandboxAccess): ServiceImpl<typeof SandboxFileService> {
  const toLook = (request: { sandboxId: string }, call: HandlerContext): Promise<Runtime> =>
    access.look(access.find(request, call), call);
  const toChange = (request: { sandboxId: string }, call: HandlerContext): Promise<Runtime> =>
    access.use(access.find(request, call), call);

  /** Makes a change that is durable when it resolves, and that the history shows as `what`. */
  async function change(
    runtime: Runtime,
    what: string,
    call: HandlerContext,
    work: () => Promise<void>,
  ): Promise<object> {
    const settle = await runtime.credit(what, actorOf(call));
    await work().finally(settle);
    return {};
  }

  return {
    async writeSandboxFile(requests, call) {
      let target: { runtime: Runtime; path: string } | undefined;
      let [handle, size]: [number | undefined, number] = [undefined, 0];
      try {
        for await (const request of requests) {
          target ??= { runtime: await toChange(request, call), path: checkPath("path", request.path) };
          const { runtime, path } = target;
          if ((size += request.data.length) > UPLOAD_MAX_BYTES) throw tooLarge();
          let rest = Buffer.from(request.data.buffer, request.data.byteOffset, request.data.length);
          for (
            ;
            rest.length > (request.last ? LIMITS.pieceBytes : 0);
            rest = rest.subarray(LIMITS.pieceBytes)
          ) {
            ({ handle } = await runtime.agent.call(
              "spool",
              { handle, data: rest.toString("base64", 0, LIMITS.pieceBytes) },
              call.signal,
            ));
          }
          // With no signal, so that the history is not told of its end before it has ended.
          const write = (): Promise<void> =>
            runtime.agent.call("write", { path, handle, data: rest.toString("base64") });
          if (request.last) return await change(runtime, `write ${path}`, call, write);
        }
        throw refusal("invalid_argument", "the upload was cut off: no message had `last` set");
      } finally {
        if (handle !== undefined) target?.runtime.agent.call("close", { handle }).catch(() => {});
      }
    },

    async *readSandboxFile(request, call) {
      const { agent } = await toLook(request, call);
      const { handle } = await agent.call("open", { path: checkPath("path", request.path) }, call.signal);
      // Not in a `finally`, which a reader who leaves may never let this reach.
      call.signal.addEventListener("abort", () => void agent.call("close", { handle }).catch(() => {}));
      for (let size = 0; ;) {
        const data = Buffer.from(`${(await agent.call("read", { handle }, call.signal)).data}`, "base64");
        if (data.length > 0 || size === 0) yield { data };
        if (data.length === 0) return;
        if ((size += data.length) > UPLOAD_MAX_BYTES) throw tooLarge();
      }
    },

    async makeSandboxDirectory(request, call) {
      const [runtime, path] = [await toChange(request, call), checkPath("path", request.path)];
      return change(runtime, `mkdir ${path}`, call, () =>
        runtime.agent.call("mkdir", { path, recursive: request.recursive }),
      );
    },

    async moveSandboxFile(request, call) {
      const runtime = await toChange(request, call);
      const [source, destination] = [
        checkPath("source", request.source),
        checkPath("destination", request.destination),
      ];
      return change(runtime, `move ${source} ${destination}`, call, () =>
        runtime.agent.call("move", { source, destination }),
      );
    },

    async deleteSandboxFile(request, call) {
      const [runtime, path] = [await toChange(request, call), checkPath("path", request.path)];
      return change(runtime, `delete ${path}`, call, () =>
        runtime.agent.call("remove", { path }, call.signal),
      );
    },

    async statSandboxFile(request, call) {
      const { agent } = await toLook(request, call);
      return {
        file: describe(await agent.call("stat", { path: checkPath("path", request.path) }, call.signal)),
      };
    },

    async listSandboxFiles(request, call) {
      const { agent } = await toLook(request, call);
      return {
        files: (await agent.call("list", { path: checkPath("path", request.path) }, call.signal)).map(
          describe,
        ),
      };
    },
  };
}

function describe({
  path,
  mode,
  size,
  modifiedMs,
  target,
}: FileFacts): MessageInitShape<typeof SandboxFileSchema> {
  return { path, mode, sizeBytes: BigInt(size), modifiedAt: timestampFromMs(modifiedMs), linkTarget: target };
}

function tooLarge(): Error {
  return refusal("too_large", `a file of a sandbox is read or written up to ${UPLOAD_MAX_BYTES / MiB} MiB`);
}
