import type { MessageInitShape } from "@bufbuild/protobuf";
import { Type, type Static } from "@sinclair/typebox";
import type { CommandSchema } from "../../proto/gen/troved/v1/exec_pb.js";
import { KiB, SCRIPT_MAX_BYTES, STDIN_MAX_BYTES } from "../../proto/wire/limits.js";
import { jsonBytesFor } from "../http/limits.js";

const UINT32_MAX = 2 ** 32 - 1;
const ROOM_FOR_ENV_BYTES = 256 * KiB;

export const COMMAND_BODY_MAX_BYTES = jsonBytesFor(SCRIPT_MAX_BYTES + STDIN_MAX_BYTES + ROOM_FOR_ENV_BYTES);

/** The body of all three exec routes. */
export const CommandBody = Type.Object({
  command: Type.String({ description: "Bash source of up to 1 MiB" }),
  stdin: Type.Optional(Type.String({ description: "Up to 1 MiB" })),
  timeout_ms: Type.Optional(
    Type.Integer({
      minimum: 1,
      maximum: UINT32_MAX,
      description: "30,000 by default. The operator sets the maximum",
    }),
  ),
  env: Type.Optional(Type.Record(Type.String(), Type.String(), { additionalProperties: false })),
  cwd: Type.Optional(Type.String({ description: "As `cd` would take it from the namespace root" })),
  dry_run: Type.Optional(Type.Boolean({ description: "Runs on a private fork, which is then discarded" })),
});

export function toCommand(body: Static<typeof CommandBody>): MessageInitShape<typeof CommandSchema> {
  return {
    script: body.command,
    stdin: Buffer.from(body.stdin ?? ""),
    timeoutMs: body.timeout_ms,
    env: body.env,
    cwd: body.cwd,
    dryRun: body.dry_run,
  };
}
