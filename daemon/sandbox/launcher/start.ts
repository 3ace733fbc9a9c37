import { constants } from "node:os";
import type { Readable } from "node:stream";
import { execa, type Options } from "execa";
import type { SandboxSpec, SandboxStarted } from "../protocol.js";
import { FD, READY_LINE } from "../shell.js";
import { openChannels, type Channels } from "./channels.js";
import { commandLine, type Template } from "./command-line.js";

const START_TIMEOUT_MS = 30_000;
const REPORT_MAX_CHARS = 4096;

/** What bubblewrap writes to `FD.info`. */
interface Ids {
  "child-pid": number;
  "pid-namespace": number;
}

export interface SandboxProcess extends SandboxStarted {
  /** The exit code, once no process of the sandbox is left. */
  exited: Promise<number>;
  kill(): void;
}

/** Starts bubblewrap, and resolves when the sandbox is set up and waits for its command. */
export async function startSandbox(template: Template, spec: SandboxSpec): Promise<SandboxProcess> {
  const channels = await openChannels(spec);
  const [file, ...args] = commandLine(template, spec);
  const options: Options = { uid: spec.uid, gid: spec.gid, stdio: stdioOf(channels) };
  const child = execa(file, args, { ...options, buffer: false, reject: false, cleanup: false });

  let isOver = false;
  const exited = child.then(({ exitCode, signal }) => {
    isOver = true;
    channels.remove();
    return exitCode ?? 128 + (signal ? constants.signals[signal] : 0);
  });

  let ids: Ids | undefined;
  const kill = (): void => {
    // Killing process 1, not bubblewrap, lets bubblewrap's exit mean that every process is gone.
    if (!ids) child.kill("SIGKILL");
    else if (!isOver) killIfAlive(ids["child-pid"]);
  };

  const pipes = child.stdio as unknown as Readable[];
  const timeout = setTimeout(kill, START_TIMEOUT_MS);
  const reported = readUntil(pipes[FD.report], READY_LINE);
  const info = await readUntil(pipes[FD.info], "}\n");
  if (info.endsWith("}\n")) ids = JSON.parse(info) as Ids;
  const report = await reported;
  clearTimeout(timeout);
  if (ids && report.endsWith(READY_LINE)) {
    return { stem: channels.stem, pidNamespace: ids["pid-namespace"], exited, kill };
  }
  kill();
  const { originalMessage } = await child;
  throw new Error(report.trim() || originalMessage || `${file} exited with ${await exited}`);
}

function killIfAlive(pid: number): void {
  try {
    process.kill(pid, "SIGKILL");
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code !== "ESRCH") throw error;
  }
}

function stdioOf({ fds }: Channels): Options["stdio"] {
  const stdio = Array<number | string>(FD.info + 1).fill("ignore");
  for (const [channel, fd] of Object.entries(fds)) stdio[FD[channel as keyof typeof fds]] = fd;
  stdio[FD.report] = stdio[FD.info] = "pipe";
  // execa's types allow only descriptors up to 9, though it passes on any.
  return stdio as unknown as Options["stdio"];
}

/** The stream's text up to `ending`, or all of it if it closes first. What follows is dropped. */
function readUntil(stream: Readable | undefined, ending: string): Promise<string> {
  return new Promise((resolve) => {
    if (!stream) return resolve("");
    let text = "";
    const finish = (): void => resolve(text);
    stream.on("close", finish).on("end", finish);
    stream.on("data", (data: Buffer) => {
      if (text.length < REPORT_MAX_CHARS) text += data.toString();
      if (text.endsWith(ending)) finish();
    });
  });
}
