/**
 * The launcher starts sandboxes for the daemon. It is a process of its own because it must be inside the storage
 * node's namespaces, and because a fork blocks its caller for longer the more memory that caller has.
 * It is process 1 of a PID namespace, so no sandbox can outlive it.
 */
import { closeSync, existsSync, mkdirSync, readdirSync, readFileSync } from "node:fs";
import { execa } from "execa";
import { featuresFrom, systemArgs } from "../bubblewrap.js";
import type { LauncherEvent, LauncherRequest, LauncherSettings, SandboxSpec } from "../protocol.js";
import { SCRATCH_MOUNT_POINTS, type Template } from "./command-line.js";
import { stageEtc } from "./etc.js";
import { mountStage } from "./stage.js";
import { startSandbox, type SandboxProcess } from "./start.js";

const O_CLOEXEC = 0o2000000;

/** LMDB leaves its file open across exec, and bubblewrap would hand such a descriptor on to the command. */
function closeInheritedDescriptors(): void {
  for (const fd of readdirSync("/proc/self/fdinfo").map(Number)) {
    const path = `/proc/self/fdinfo/${fd}`;
    if (fd <= 2 || !existsSync(path)) continue;
    const flags = /^flags:\s*(\d+)/m.exec(readFileSync(path, "utf8"))?.[1] ?? "0";
    if ((parseInt(flags, 8) & O_CLOEXEC) === 0) closeSync(fd);
  }
}

async function prepare({ rootfs, secrets }: LauncherSettings): Promise<Template> {
  const [help] = await Promise.all([execa("bwrap", ["--help"]), mountStage()]);
  for (const directory of SCRATCH_MOUNT_POINTS) mkdirSync(directory);
  return {
    features: featuresFrom(help.stdout),
    systemArgs: [...systemArgs(rootfs, secrets), ...(await stageEtc(rootfs))],
  };
}

function send(event: LauncherEvent): void {
  process.send?.(event);
}

async function launch(id: number, spec: SandboxSpec): Promise<void> {
  let sandbox: SandboxProcess;
  try {
    sandbox = await startSandbox(await template, spec);
  } catch (error) {
    return send({ type: "failed", id, message: error instanceof Error ? error.message : String(error) });
  }
  sandboxes.set(id, sandbox);
  send({ type: "started", id, stem: sandbox.stem, pidNamespace: sandbox.pidNamespace });
  const exitCode = await sandbox.exited;
  sandboxes.delete(id);
  send({ type: "exited", id, exitCode });
}

process.on("disconnect", () => process.exit(0));
if (!process.connected) process.exit(0);
process.umask(0o022);
closeInheritedDescriptors();

const sandboxes = new Map<number, SandboxProcess>();
const template = prepare(JSON.parse(process.argv[2] ?? "") as LauncherSettings);
// Each start reports the failure.
template.catch(() => {});

process.on("message", (request: LauncherRequest) => {
  if (request.type === "start") void launch(request.id, request.spec);
  else sandboxes.get(request.id)?.kill();
});
