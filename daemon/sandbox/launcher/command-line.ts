import { MiB } from "../../../proto/wire/limits.js";
import { AGENT_HOME, isolationArgs, SPOOL, USER, WORKSPACE, type Features } from "../bubblewrap.js";
import type { SandboxSpec } from "../protocol.js";
import { AGENT_COMMAND, FD, PARSER_COMMAND, SANDBOX_COMMAND } from "../shell.js";
import type { Cell } from "./cell.js";
import type { Channels } from "./channels.js";
import { quote } from "../quote.js";
import { STAGE, STAGED_FILTER } from "./stage.js";

/** What a long-lived sandbox keeps from one start to the next, by its name among the sandbox's own files. */
const OWN_PLACES = { "/tmp": "tmp", [USER.home]: "home", [SPOOL]: "spool" };

export interface Scratch {
  inside: string;
  bytes: number;
  /** Its mount point when bubblewrap cannot size a tmpfs. */
  staged: string;
}

export function scratchOf(tmpBytes: number): Scratch[] {
  return Object.entries({ "/tmp": tmpBytes, "/dev/shm": 64 * MiB, [USER.home]: tmpBytes }).map(
    ([inside, bytes], index) => ({ inside, bytes, staged: `${STAGE.scratch}/${index}` }),
  );
}

/** What all sandboxes of one launcher have in common. */
export interface Template {
  features: Features;
  systemArgs: string[];
  scratch: Scratch[];
}

/** What a cell's shell runs for one sandbox. When memory runs out, the kernel picks a sandbox before all else. */
export function startScript(template: Template, cell: Cell, spec: SandboxSpec, channels: Channels): string {
  // Id 0 is the one user of an ordinary user's server.
  const become =
    spec.uid === 0 ? [] : ["unshare", "--setuid", `${spec.uid}`, "--setgid", `${spec.gid}`, "--"];
  const command = quote([...become, ...commandLine(template, cell, spec)]);
  const redirections = `${channels.redirections} ${FD.filter}<${STAGED_FILTER} ${FD.info}>&1 >/dev/null`;
  return `(echo 1000 >/proc/self/oom_score_adj && exec ${command} ${redirections})`;
}

function commandLine({ features, systemArgs, scratch }: Template, cell: Cell, spec: SandboxSpec): string[] {
  const command = [
    ["bwrap", ...isolationArgs(features), "--seccomp", `${FD.filter}`],
    cell.hasNetwork ? [] : ["--unshare-net"],
    ["--dev-bind", "/dev/pts", "/dev/pts"],
    systemArgs,
    cell.hostsFile ? ["--ro-bind", cell.hostsFile, "/etc/hosts"] : [],
    scratch
      .filter(({ inside }) => !spec.resident || !Object.hasOwn(OWN_PLACES, inside))
      .flatMap(({ inside, bytes, staged }) =>
        features.tmpfsSize ? ["--size", `${bytes}`, "--tmpfs", inside] : ["--bind", staged, inside],
      ),
    spec.resident || spec.isParser ? ["--ro-bind", STAGE.agent, AGENT_HOME] : [],
    residentArgs(spec),
    ["--symlink", "../tmp", "/var/tmp"],
    workspaceArgs(spec),
    // Each of these is a tmpfs with no cap on its size.
    ["--remount-ro", "/dev", "--remount-ro", "/"],
    [
      "--chdir",
      WORKSPACE,
      "--info-fd",
      `${FD.info}`,
      "--",
      ...(spec.resident ? AGENT_COMMAND : spec.isParser ? PARSER_COMMAND : SANDBOX_COMMAND),
    ],
  ].flat();
  return features.tmpfsSize ? command : withScratchMounted(scratch, command);
}

function residentArgs({ resident }: SandboxSpec): string[] {
  if (!resident) return [];
  return Object.entries(OWN_PLACES).flatMap(([inside, name]) => [
    "--bind",
    `${resident.ownDirectory}/${name}`,
    inside,
  ]);
}

function workspaceArgs({ directory, bindAlias, readOnly }: SandboxSpec): string[] {
  if (directory === undefined) return ["--dir", WORKSPACE];
  const places = bindAlias ? [WORKSPACE, `${WORKSPACE}/workspace`] : [WORKSPACE];
  return places.flatMap((place) => [readOnly ? "--ro-bind" : "--bind", directory, place]);
}

/** For bubblewrap 0.6: mounts each capped tmpfs first, in namespaces that end with the sandbox. */
function withScratchMounted(scratch: Scratch[], command: string[]): string[] {
  const mounts = scratch.map(
    ({ bytes, staged }) => `mount -n -t tmpfs -o size=${bytes},mode=755 tmpfs ${staged}`,
  );
  const script = [...mounts, 'exec "$@"'].join(" && ");
  return ["unshare", "--user", "--map-root-user", "--mount", "--", "sh", "-c", script, "sh", ...command];
}
