import { constants } from "node:os";
import { posix } from "node:path";
import type { CreateContextRequest, TerminalSize } from "../../proto/gen/troved/v1/contexts_pb.js";
import type { ClaimSandboxRequest } from "../../proto/gen/troved/v1/sandboxes_pb.js";
import { refusal } from "../../proto/wire/errors.js";
import { KiB, MiB, SCRIPT_MAX_BYTES } from "../../proto/wire/limits.js";
import { checkEnv, checkText } from "../exec/check-command.js";
import { WORKSPACE } from "../sandbox/bubblewrap.js";
import { newId } from "../state/ids.js";
import { ALIASES, type Alias, type Launch, type Size } from "./agent/protocol.js";

// Refusals name each field as the REST API does.

const PATH_MAX_BYTES = 4095;
/** The agent needs a part of it. */
const MEMORY_MIN_BYTES = 64 * MiB;
/** Linux starts no program with a longer argument. */
const ARGUMENT_MAX_BYTES = 128 * KiB - 1;
/** What a timer holds. */
const CONTEXT_SECONDS_MAX = 24 * 86_400;
const OTHER_NAMES: Record<string, Alias | undefined> = {
  "": "python",
  python3: "python",
  sh: "bash",
  javascript: "node",
};

const invalid = (message: string): Error => refusal("invalid_field", message);

/** As the sandbox sees it. `..` is left to its kernel, which knows the links. */
export function checkPath(field: string, path: string): string {
  checkText(field, path, PATH_MAX_BYTES);
  if (path === "") throw invalid(`${field} is required`);
  const names = path.split("/").filter((name) => name !== "" && name !== ".");
  return `/${[posix.isAbsolute(path) ? [] : WORKSPACE.slice(1), names].flat().join("/")}`;
}

export function checkClaim(request: ClaimSandboxRequest, memoryMaxBytes: number): void {
  const { template, ttlSeconds, hardTtlSeconds, env, memoryBytes, webhook } = request;
  checkText("template", template, 128);
  checkEnv(env);
  if (hardTtlSeconds > 0 && ttlSeconds > hardTtlSeconds) throw invalid("ttl may not be longer than hard_ttl");
  if (memoryBytes !== undefined && (memoryBytes < MEMORY_MIN_BYTES || memoryBytes > memoryMaxBytes))
    throw invalid(`memory must be from ${MEMORY_MIN_BYTES / MiB} to ${Math.floor(memoryMaxBytes / MiB)} MiB`);
  if (webhook) checkText("secret", webhook.secret, KiB);
}

export function checkWatchDir(given: string): string {
  const path = posix.normalize(checkPath("watch_dir", given));
  if (/^\/($|(proc|dev|usr|etc|run|var\/spool)($|\/))/.test(path))
    throw invalid("watch_dir must lie in /workspace, /tmp or /home/agent");
  return path;
}

export function checkLaunch(request: CreateContextRequest): Launch {
  const { command, cwd, env, terminal, wait, idleTimeoutSeconds, ttlSeconds } = request;
  const name = request.alias.trim().toLowerCase();
  const alias = command.length > 0 ? undefined : (ALIASES.find((one) => one === name) ?? OTHER_NAMES[name]);
  if (command.length === 0 && typeof alias !== "string")
    throw invalid(`alias must be one of ${ALIASES.join(", ")}`);
  if (command[0] === "") throw invalid("command names no program");
  for (const word of command) checkText("an argument of command", word, ARGUMENT_MAX_BYTES);
  checkText("command", command.join(" "), SCRIPT_MAX_BYTES);
  checkInput("input", request.input);
  checkEnv(env);
  if (Math.max(idleTimeoutSeconds, ttlSeconds) > CONTEXT_SECONDS_MAX)
    throw invalid(`a context's time limit is at most ${CONTEXT_SECONDS_MAX} s`);
  return {
    contextId: newId("ctx"),
    command: alias ? [alias] : command,
    alias,
    cwd: checkPath("cwd", cwd || WORKSPACE),
    env,
    hasInput: alias !== undefined || !wait || terminal !== undefined,
    terminal: terminal && !alias ? checkSize(terminal) : undefined,
    idleMs: 1000 * idleTimeoutSeconds,
    ttlMs: 1000 * ttlSeconds,
  };
}

export function checkInput(field: string, text: string): string {
  checkText(field, text, SCRIPT_MAX_BYTES);
  return text;
}

export function checkSize({ rows = 0, columns = 0 }: Partial<TerminalSize> = {}): Size {
  if (Math.min(rows, columns) < 1 || Math.max(rows, columns) > 0xffff)
    throw invalid("rows and cols must be from 1 to 65535");
  return { rows, columns };
}

export function checkSignal(given: string): string {
  const text = given.trim().toUpperCase();
  const found = Object.entries(constants.signals).find(([name, number]) =>
    [name, name.slice(3), `${number}`].includes(text),
  );
  if (found) return found[0];
  throw invalid("signal must be a name such as SIGINT, or its number");
}
