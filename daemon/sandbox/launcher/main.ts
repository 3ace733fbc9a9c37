/**
 * The launcher starts sandboxes for the daemon. It is a process of its own because it must be inside the storage
 * node's namespaces, and because a fork blocks its caller for longer the more memory that caller has.
 * Its PID namespace ends with it, so no sandbox can outlive it.
 */
import { closeSync, existsSync, readdirSync, readFileSync } from "node:fs";
import { messageOf } from "../../../proto/wire/message.js";
import { thawAll } from "../cgroups/freezer.js";
import type { LauncherEvent, LauncherRequest, LauncherSettings, SandboxSpec } from "../protocol.js";
import { prepare } from "./prepare.js";
import { startSandbox } from "./start.js";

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

function send(event: LauncherEvent): void {
  process.send?.(event);
}

async function launch(id: number, spec: SandboxSpec): Promise<void> {
  const { template, cells } = await prepared;
  const cell = await cells.take(spec);
  const sandbox = await startSandbox(template, cell, spec).catch((error: unknown) => {
    cells.giveBack(cell, spec, false);
    throw error;
  });
  sandboxes.set(id, { kill: sandbox.kill, assign: (namespace) => cells.reassign(spec, namespace) });
  const { stem, pidNamespace, cgroup } = sandbox;
  send({ type: "started", id, stem, pidNamespace, cgroup });
  const ending = await sandbox.exited;
  sandboxes.delete(id);
  cells.giveBack(cell, spec, !ending.killedBy);
  send({ type: "exited", id, ending });
}

const settings = JSON.parse(process.argv[2] ?? "") as LauncherSettings;
process.on("exit", () => thawAll(settings.cgroup));
process.on("disconnect", () => process.exit(0));
if (!process.connected) process.exit(0);
process.umask(0o022);
closeInheritedDescriptors();

const sandboxes = new Map<number, { kill: () => void; assign: (namespace: string) => boolean }>();
const prepared = prepare(settings);
// Each start reports a failure.
prepared.then(({ unenforced }) => send({ type: "prepared", unenforced })).catch(() => {});

process.on("message", (request: LauncherRequest) => {
  const { id } = request;
  if (request.type === "kill") return sandboxes.get(id)?.kill();
  if (request.type === "assign")
    return send({ type: "assigned", id, isGranted: sandboxes.get(id)?.assign(request.namespace) ?? false });
  launch(id, request.spec).catch((error: unknown) => send({ type: "failed", id, message: messageOf(error) }));
});
