import { execFile, spawn, type ChildProcess } from "node:child_process";
import { randomUUID } from "node:crypto";
import { once } from "node:events";
import { closeSync, constants, openSync, rmSync, statSync } from "node:fs";
import { Socket } from "node:net";
import { promisify } from "node:util";
import { quote } from "../../sandbox/quote.js";
import { PipeReader } from "../../sandbox/pipe-reader.js";
import type { Launch } from "./protocol.js";
import { Refusal, refusalOf } from "./refusal.js";
import { REPLS } from "./repls.js";

const STREAMS = ["stdout", "stderr"] as const;
const { O_NONBLOCK, O_RDONLY, O_WRONLY } = constants;

export const runTool = promisify(execFile);

export interface Child {
  process: ChildProcess;
  input?: Socket;
  /** Gives the sink all that was written so far. */
  drain(): void;
}

/** Starts a process in a session of its own, on FIFOs: Node's pipes are sockets, on which `>/dev/stdout` fails. */
export async function startChild(
  launch: Launch,
  sink: (stream: "stdout" | "stderr", data: Buffer) => void,
): Promise<Child> {
  const { cwd, env, hasInput, alias } = launch;
  if (!statSync(cwd, { throwIfNoEntry: false })?.isDirectory())
    throw new Refusal("directory_not_found", `${JSON.stringify(cwd)} is no directory`);
  const stem = `/dev/shm/.troved-${randomUUID()}`;
  const paths = ["stdin", ...STREAMS].map((name) => `${stem}.${name}`);
  const [file = "", ...args] = commandOf(launch);
  const ends: number[] = [];
  let input: Socket | undefined;
  try {
    await runTool("mkfifo", ["-m", "600", ...paths]);
    // They outlive the process for as long as one that it left behind can write.
    const readers = STREAMS.map(
      (stream) => new PipeReader(`${stem}.${stream}`, (data) => (sink(stream, data), true), O_RDONLY),
    );
    ends.push(hasInput ? openSync(paths[0]!, O_RDONLY | O_NONBLOCK) : openSync("/dev/null", "r"));
    ends.push(...STREAMS.map((stream) => openSync(`${stem}.${stream}`, O_WRONLY)));
    if (hasInput)
      input = new Socket({ fd: openSync(paths[0]!, O_WRONLY), readable: false }).on("error", () => {});
    const child = spawn(file, args, { cwd, env, detached: true, stdio: alias ? [...ends, "pipe"] : ends });
    await once(child, "spawn");
    return { process: child, input, drain: () => readers.forEach((reader) => reader.drain()) };
  } catch (error) {
    input?.destroy();
    const isMissing = (error as NodeJS.ErrnoException).code === "ENOENT";
    throw isMissing
      ? new Refusal("invalid_argument", `there is no program ${JSON.stringify(file)}`)
      : refusalOf(error, file);
  } finally {
    for (const fd of ends) closeSync(fd);
    for (const path of paths) rmSync(path, { force: true });
  }
}

function commandOf({ command, alias, terminal }: Launch): string[] {
  if (alias) return REPLS[alias];
  if (!terminal) return command;
  // Node cannot make a terminal. util-linux is in every image.
  return [
    "script",
    "-qfec",
    `stty rows ${terminal.rows} cols ${terminal.columns}; exec ${quote(command)}`,
    "/dev/null",
  ];
}
