import { StringDecoder } from "node:string_decoder";
import type { JsonObject, JsonValue } from "@bufbuild/protobuf";
import type { Happening } from "../../proto/wire/events.js";
import { resourceUsageOf, type Usage } from "../../proto/wire/resource-usage.js";
import { FILE_EVENTS, LIMITS, type FileEvent, type Launch, type Notice } from "./agent/protocol.js";
import { isPublishable } from "./agent/publishable.js";
import type { ContextRecord } from "./sandbox-store.js";

// The data of a sandbox's events, which is also the payload of Sandbox0's. No variable's value is in any.

const COMMAND_MAX_CHARS = 4096;
const PATH_MAX_CHARS = 4096;

/** For one run of a REPL, `run` counts from 1. */
export function processStarted(
  { id, alias, pid, cwd }: ContextRecord,
  { command, env, terminal }: Launch,
  run?: number,
): Happening {
  let room = COMMAND_MAX_CHARS;
  const words = command.flatMap((word) =>
    room > 0 ? word.slice(0, (room -= word.length + 1) + word.length + 1) : [],
  );
  const data = {
    process_id: id,
    process_type: alias ? "repl" : "cmd",
    pid,
    command: words,
    cwd,
    alias: alias ?? "",
  };
  const pty = terminal && { pty_size: { rows: terminal.rows, cols: terminal.columns } };
  return {
    type: "process.started",
    data: { ...data, env_names: Object.keys(env), ...pty, ...(run && { run }) },
  };
}

export interface Ending {
  code: number;
  /** `running` for a REPL's run. */
  state: string;
  sinceMs: number;
  stdout?: Uint8Array;
  stderr?: Uint8Array;
  extra?: JsonObject;
}

export function processEnded(
  { id, alias, pid }: ContextRecord,
  { code, state, sinceMs, stdout, stderr, extra }: Ending,
): Happening {
  const preview = (bytes: Uint8Array = new Uint8Array()): string =>
    new StringDecoder().write(Buffer.from(bytes.subarray(0, LIMITS.previewBytes)));
  const data = {
    ...{ process_id: id, process_type: alias ? "repl" : "cmd", pid, exit_code: code, state },
    ...{
      duration_ms: Math.max(0, Date.now() - sinceMs),
      stdout_preview: preview(stdout),
      stderr_preview: preview(stderr),
    },
  };
  return {
    type: state === "killed" || state === "crashed" ? "process.crashed" : "process.exited",
    data: { ...data, ...extra },
  };
}

export function sandboxPaused(usage: Usage, reason: "requested" | "ttl"): Happening {
  return { type: "sandbox.paused", data: { resource_usage: resourceUsageOf(usage), reason } };
}

/** This and the next throw if the agent sent nonsense. */
export function fileModified({ kind, path, oldPath, dropped }: FileEvent): Happening {
  if (!FILE_EVENTS.includes(kind)) throw new Error("there is no such kind of file event");
  const text = (given: string): string => Buffer.from(`${given}`.slice(0, PATH_MAX_CHARS)).toString();
  const more = {
    ...(oldPath && { old_path: text(oldPath) }),
    ...(Number.isSafeInteger(dropped) && { dropped_before: dropped! }),
  };
  return { type: "file.modified", data: { event_type: kind, path: text(path), ...more } };
}

export function agentEvent({ eventId, payload = {} }: Extract<Notice, { type: "published" }>): Happening {
  // Written again, numbers such as 1e20 grow.
  if (!isPublishable(eventId, payload) || JSON.stringify(payload).length > 6 * LIMITS.publishedBytes)
    throw new Error("the event is too large");
  return {
    type: "agent.event",
    data: { event_id: eventId, payload: JSON.parse(JSON.stringify(payload)) as JsonValue },
  };
}
