import type { Ending, SandboxSpec, SandboxStarted } from "../protocol.js";
import { READY_LINE } from "../shell.js";
import type { Cell } from "./cell.js";
import { openChannels } from "./channels.js";
import { startScript, type Template } from "./command-line.js";

const START_TIMEOUT_MS = 30_000;

export interface SandboxProcess extends SandboxStarted {
  /** Resolves once no process of the sandbox is left. */
  exited: Promise<Ending>;
  kill: () => void;
}

/** Has the cell's shell start bubblewrap, and resolves when the sandbox is set up and waits for its command. */
export async function startSandbox(
  template: Template,
  cell: Cell,
  spec: SandboxSpec,
): Promise<SandboxProcess> {
  const channels = await openChannels(spec);
  const { cgroup } = cell.confinement;
  let report = "";
  let isOver = false;
  const reported = (name: string): number => Number(new RegExp(`"${name}": (\\d+)\\D`).exec(report)?.[1]);
  const kill = (): void => {
    // Killing process 1, not bubblewrap, lets bubblewrap's exit mean that every process is gone.
    if (!isOver) killIfAlive(reported("child-pid") || cell.shell.pid);
  };

  let onReady: (value: undefined) => void;
  const ready = new Promise<undefined>((resolve) => (onReady = resolve));
  const outcome = cell.shell.run(startScript(template, cell, spec, channels), (text) => {
    if (report.includes(READY_LINE)) return;
    report = text;
    if (report.includes(READY_LINE)) onReady(undefined);
  });
  const timeout = setTimeout(kill, START_TIMEOUT_MS);
  // In a long-lived sandbox, a limit ends only the process that meets it.
  const unwatch = cell.confinement.watch(spec.resident ? undefined : kill);
  const exited = outcome.then(({ exitCode }) => {
    isOver = true;
    unwatch();
    channels.remove();
    return { exitCode, killedBy: cgroup.limitHit() };
  });

  const failure = await Promise.race([ready, exited]);
  clearTimeout(timeout);
  if (failure)
    throw new Error(report.replace(/\{[^}]*\}/, "").trim() || `bwrap exited with ${failure.exitCode}`);
  return {
    stem: channels.stem,
    pidNamespace: reported("pid-namespace"),
    cgroup: cgroup.places,
    exited,
    kill,
  };
}

function killIfAlive(pid: number): void {
  try {
    if (pid > 0) process.kill(pid, "SIGKILL");
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code !== "ESRCH") throw error;
  }
}
