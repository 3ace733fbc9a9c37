/**
 * What the daemon and a sandbox's agent say to each other, as lines of JSON on two FIFOs. The agent runs as the tenant,
 * who can therefore send anything in its name. Bytes are base64.
 */
import { KiB, MiB } from "../../../proto/wire/limits.js";

export const PUBLISH_PORT = 49983;

export const LIMITS = {
  /** Of a line from the agent. A longer reply comes in slices. */
  lineBytes: 512 * KiB,
  sliceChars: 64 * KiB,
  replyChars: 4 * MiB,
  pieceBytes: 384 * KiB,
  /** What is kept of a context's output. */
  outputBytes: MiB,
  previewBytes: 2 * KiB,
  listedEntries: 10_000,
  publishedBytes: 64 * KiB,
  published: { perSecond: 20, burst: 100 },
  fileEvents: { perSecond: 500, burst: 5000 },
};

export const REASONS = [
  "invalid_argument",
  "permission_denied",
  "file_not_found",
  "directory_not_found",
  "context_not_found",
  "process_finished",
  "process_not_running",
  "already_exists",
  "not_a_file",
  "not_a_directory",
  "conflict",
  "too_large",
  "too_many_requests",
  "out_of_space",
] as const;
export type AgentReason = (typeof REASONS)[number];

export const ALIASES = ["bash", "python", "node"] as const;
export type Alias = (typeof ALIASES)[number];

export interface Size {
  rows: number;
  columns: number;
}

export interface Launch {
  contextId: string;
  /** For a REPL, only its name. */
  command: string[];
  alias?: Alias;
  cwd: string;
  env: Record<string, string>;
  hasInput: boolean;
  terminal?: Size;
  idleMs: number;
  ttlMs: number;
}

export interface Output {
  pieces: [stream: "stdout" | "stderr", data: string][];
  /** Where the next piece will be. */
  cursor: number;
  /** Some was dropped before it was read. */
  isCut: boolean;
}

export interface FileFacts {
  path: string;
  mode: number;
  size: number;
  modifiedMs: number;
  target?: string;
}

type OfContext<Fields = unknown> = { contextId: string } & Fields;

/** Each is a request's name, with what it takes and what it answers. */
export interface Operations {
  configure(request: { env: Record<string, string>; watchDir?: string }): void;
  /** For changes that the kernel did not see, which may have made or replaced directories. */
  watchAgain(request: object): void;
  /** Only on a host that has no freezer. */
  signalAll(request: { signal: "SIGSTOP" | "SIGCONT" }): void;
  /** The agent's event of this number is durable. */
  logged(request: { serial: number }): void;

  start(request: Launch): { pid: number };
  /** Answers when the REPL is idle again. Without an exit code, it has ended. */
  run(request: OfContext<{ code: string }>): Output & { exitCode?: number };
  input(request: OfContext<{ data: string }>): void;
  signal(request: OfContext<{ signal: string }>): void;
  resize(request: OfContext<Size>): void;
  /** With `waits`, answers once there is more or the process has ended, and after 15 s at the latest. */
  output(request: OfContext<{ cursor: number; waits?: boolean }>): Output;
  forget(request: OfContext): void;

  open(request: { path: string }): { handle: number };
  /** Empty at the end. */
  read(request: { handle: number }): { data: string };
  /** Gathers the start of a file that is too large for one request. */
  spool(request: { handle?: number; data: string }): { handle: number };
  write(request: { path: string; handle?: number; data: string }): void;
  close(request: { handle: number }): void;
  mkdir(request: { path: string; recursive: boolean }): void;
  move(request: { source: string; destination: string }): void;
  remove(request: { path: string }): void;
  stat(request: { path: string }): FileFacts;
  list(request: { path: string }): FileFacts[];
}

export type Operation = keyof Operations;
export type RequestOf<Name extends Operation> = Parameters<Operations[Name]>[0];
export type AnswerOf<Name extends Operation> = ReturnType<Operations[Name]>;

export type Request = { id: number; name: Operation; request: never };
export type Reply = { value?: unknown; reason?: string; message?: string };

export const FILE_EVENTS = ["create", "write", "remove", "rename", "chmod"] as const;

export interface FileEvent {
  kind: (typeof FILE_EVENTS)[number];
  path: string;
  oldPath?: string;
  /** How many were left out before this one, past the limit. */
  dropped?: number;
}

export type Notice =
  | { type: "exited"; contextId: string; exitCode: number; signal?: string; stdout: string; stderr: string }
  | { type: "files"; events: FileEvent[] }
  | { type: "published"; serial: number; eventId: string; payload: unknown };

export type Line = Notice | { type: "reply"; id: number; slice: string; isLast: boolean };
