import { StringDecoder } from "node:string_decoder";
import type { JsonObject } from "@bufbuild/protobuf";
import { Limit, type CommandResult } from "../../proto/gen/troved/v1/exec_pb.js";
import { KiB } from "../../proto/wire/limits.js";
import type { StreamName } from "../sandbox/sandbox.js";
import type { CheckedCommand } from "./check-command.js";

const COMMAND_BYTES = 4 * KiB;
const OUTPUT_BYTES = KiB;

/** Gathers the data of a command's `exec.completed` event. Its input and environment stay out, as they hold secrets. */
export class Completion {
  private readonly heads = { stdout: Buffer.alloc(0), stderr: Buffer.alloc(0) };

  constructor(private readonly command: CheckedCommand) {}

  note(stream: StreamName, data: Buffer): void {
    const head = this.heads[stream];
    if (head.length >= OUTPUT_BYTES) return;
    this.heads[stream] = Buffer.concat([head, data.subarray(0, OUTPUT_BYTES - head.length)]);
  }

  data({ exitCode, durationMs, timedOut, killedBy }: CommandResult, isCanceled: boolean): JsonObject {
    const { script, stdin, dryRun } = this.command;
    const command = wholeCharacters(
      Buffer.from(script.slice(0, COMMAND_BYTES + 1)).subarray(0, COMMAND_BYTES),
    );
    return {
      command,
      command_truncated: command.length < script.length,
      exit_code: exitCode,
      duration_ms: durationMs,
      stdout: wholeCharacters(this.heads.stdout),
      stderr: wholeCharacters(this.heads.stderr),
      stdin_bytes: stdin.length,
      timed_out: timedOut,
      canceled: isCanceled,
      killed_by: killedBy === Limit.UNSPECIFIED ? null : Limit[killedBy].toLowerCase(),
      dry_run: dryRun,
    };
  }
}

/** Leaves out a character that the end cuts. */
function wholeCharacters(bytes: Buffer): string {
  return new StringDecoder().write(bytes);
}
