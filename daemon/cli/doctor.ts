import { accessSync, constants, existsSync, readFileSync, statfsSync } from "node:fs";
import { createRequire } from "node:module";
import { dirname } from "node:path";
import { messageOf } from "../../proto/wire/message.js";
import { GiB } from "../../proto/wire/limits.js";
import { NOBODY } from "../sandbox/bubblewrap.js";
import { claimSandboxHost } from "../sandbox/host.js";
import { Launcher } from "../sandbox/launcher.js";
import type { Flags } from "./flags.js";
import { packages } from "./packages.js";
import { privateMountCommand } from "./role-process.js";
import { runTool } from "./tool.js";

interface Check {
  name: string;
  /** Throws what is wrong and how to mend it. May return something worth knowing. */
  run(flags: Flags, warn: (text: string) => void): Promise<string | void> | string | void;
  /** The server runs without it. */
  isOptional?: boolean;
}

const TRIAL_MOUNT =
  "exec 3<>/dev/fuse && mount -i -c -n -t fuse -o fd=3,rootmode=40000,user_id=0,group_id=0 trial /sys/fs/fuse";

const CHECKS: Check[] = [
  { name: "system packages", run: () => packages.require("server") },
  { name: "FUSE", run: checkFuse },
  { name: "sandbox", run: checkSandbox },
  { name: "packages for commands' network", run: () => packages.require("network"), isOptional: true },
  { name: "data directory", run: checkDataDir },
  {
    name: "tools for commands",
    run: ({ rootfs }) => rootfs ?? packages.require("commands"),
    isOptional: true,
  },
];

/** Tries for real each thing that the server needs of this machine, and says how to mend what fails. */
export async function doctor(flags: Flags): Promise<void> {
  for (const check of CHECKS) {
    try {
      const note = await check.run(flags, (text) => console.log(`warn  ${check.name}: ${text}`));
      console.log(`ok    ${check.name}${note ? `: ${note}` : ""}`);
    } catch (error) {
      console.log(`${check.isOptional ? "warn" : "FAIL"}  ${check.name}: ${messageOf(error)}`);
      if (!check.isOptional) process.exitCode = 1;
    }
  }
}

async function checkFuse({ fuseDriver }: Flags): Promise<string> {
  if (!existsSync("/dev/fuse")) throw new Error("there is no /dev/fuse; run: sudo modprobe fuse");
  if (!mayUse("/dev/fuse"))
    throw new Error("/dev/fuse is closed to this user; run: sudo chmod 666 /dev/fuse");
  const [file, ...args] = [...privateMountCommand(), "sh", "-c", TRIAL_MOUNT];
  const { problem } = await runTool(file, args);
  if (problem) throw new Error(`${problem}${userNamespaceAdvice()}`);
  if (fuseDriver === "fuse-native") {
    try {
      createRequire(import.meta.url)("fuse-native");
    } catch (cause) {
      throw new Error(`fuse-native does not load; run: ${packages.installLine(["libfuse2"])}`, { cause });
    }
  }
  return `${fuseDriver} driver`;
}

async function checkSandbox(flags: Flags, warn: (text: string) => void): Promise<string> {
  const { cgroup, unenforced } = claimSandboxHost();
  const isRoot = process.getuid?.() === 0;
  const holder = { ownUserNamespace: !isRoot, spareUid: isRoot ? NOBODY : 0 };
  const launcher = new Launcher(holder, { ...flags, secrets: [], cgroup: cgroup.places });
  try {
    await launcher.probe();
  } catch (cause) {
    throw new Error(`${messageOf(cause)}${userNamespaceAdvice()}`, { cause });
  } finally {
    await launcher.stop();
    await cgroup.clear();
    cgroup.remove();
  }
  for (const what of [...unenforced, ...launcher.unenforced]) warn(`not available: ${what}`);
  return [...new Set(cgroup.places.map(({ version }) => `cgroup v${version}`))].join(", ");
}

/** Names the setting, if any, that keeps ordinary users from making user namespaces. */
function userNamespaceAdvice(): string {
  for (const [setting, closed, open] of [
    ["kernel.apparmor_restrict_unprivileged_userns", "1", "0"],
    ["kernel.unprivileged_userns_clone", "0", "1"],
    ["user.max_user_namespaces", "0", "65536"],
  ] as const) {
    const file = `/proc/sys/${setting.replace(".", "/")}`;
    if (existsSync(file) && readFileSync(file, "latin1").trim() === closed) {
      return `; user namespaces are restricted, so run: sudo sysctl ${setting}=${open}`;
    }
  }
  return "";
}

function checkDataDir({ dataDir }: Flags): string {
  let nearest = dataDir;
  while (!existsSync(nearest)) nearest = dirname(nearest);
  if (!mayUse(nearest)) throw new Error(`this user cannot write to ${nearest}; choose another --data-dir`);
  const { bavail, bsize } = statfsSync(nearest);
  return `${dataDir}, with ${((bavail * bsize) / GiB).toFixed(1)} GiB free`;
}

function mayUse(path: string): boolean {
  try {
    accessSync(path, constants.R_OK | constants.W_OK);
    return true;
  } catch {
    return false;
  }
}
