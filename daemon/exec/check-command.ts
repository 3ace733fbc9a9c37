import type { Command } from "../../proto/gen/troved/v1/exec_pb.js";
import { refusal } from "../../proto/wire/errors.js";
import { KiB, SCRIPT_MAX_BYTES, STDIN_MAX_BYTES } from "../../proto/wire/limits.js";
import type { ShellRequest } from "../sandbox/shell.js";

const DEFAULT_TIMEOUT_MS = 30_000;
const CWD_MAX_BYTES = 4 * KiB;
const ENV_MAX_VARIABLES = 1000;
/** Linux starts no program whose environment has one variable longer than this. */
const ENV_MAX_BYTES = 128 * KiB;
const ENV_NAME_PATTERN = /^[A-Za-z_][A-Za-z0-9_]*$/;

export interface CheckedCommand extends ShellRequest {
  timeoutMs: number;
  dryRun: boolean;
}

/** Refusals name each field as the REST API does. */
export function checkCommand(command: Command | undefined, maxTimeoutMs: number): CheckedCommand {
  if (!command) throw invalid("command is required");
  const { script, stdin, env, cwd, dryRun, timeoutMs = Math.min(DEFAULT_TIMEOUT_MS, maxTimeoutMs) } = command;
  checkText("command", script, SCRIPT_MAX_BYTES);
  checkText("cwd", cwd, CWD_MAX_BYTES);
  checkEnv(env);
  if (stdin.length > STDIN_MAX_BYTES) throw invalid(`stdin is larger than ${STDIN_MAX_BYTES} bytes`);
  if (timeoutMs < 1 || timeoutMs > maxTimeoutMs)
    throw invalid(`timeout_ms must be from 1 to ${maxTimeoutMs}`);
  return { script, stdin, env, cwd, timeoutMs, dryRun };
}

/** Whether the command needs the kind of view in which a top-level `workspace` entry is the user's own. */
export function namesOwnWorkspaceEntry({ script, cwd }: ShellRequest): boolean {
  return [script, cwd].some((text) => text.includes("workspace/workspace"));
}

export function checkEnv(env: Record<string, string>): void {
  const variables = Object.entries(env);
  if (variables.length > ENV_MAX_VARIABLES) throw invalid(`env has more than ${ENV_MAX_VARIABLES} variables`);
  const badName = Object.keys(env).find((name) => !ENV_NAME_PATTERN.test(name));
  if (badName !== undefined) {
    const shown = JSON.stringify(badName.slice(0, 64));
    throw invalid(`env has the name ${shown}; use letters, digits and '_', and no digit first`);
  }
  // The space counts for the NUL that ends each variable.
  checkText("env", variables.map(([name, value]) => `${name}=${value} `).join(""), ENV_MAX_BYTES);
}

export function checkText(field: string, text: string, maxBytes: number): void {
  if (Buffer.byteLength(text) > maxBytes) throw invalid(`${field} is larger than ${maxBytes} bytes`);
  if (text.includes("\0")) throw invalid(`${field} contains a NUL character`);
}

function invalid(message: string): Error {
  return refusal("invalid_field", message);
}
