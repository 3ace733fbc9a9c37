import { MiB } from "../../../proto/wire/limits.js";
import { isolationArgs, USER, WORKSPACE, type Features } from "../bubblewrap.js";
import type { SandboxSpec } from "../protocol.js";
import { FD, SANDBOX_COMMAND } from "../shell.js";
import { STAGE } from "./stage.js";

const SCRATCH = [
  { inside: "/tmp", bytes: 512 * MiB },
  { inside: "/dev/shm", bytes: 64 * MiB },
  { inside: USER.home, bytes: 256 * MiB },
].map((scratch, index) => ({ ...scratch, staged: `${STAGE.scratch}/${index}` }));

/** The mount points that `commandLine` needs when bubblewrap cannot size a tmpfs. */
export const SCRATCH_MOUNT_POINTS = SCRATCH.map(({ staged }) => staged);

/** What all sandboxes of one launcher have in common. */
export interface Template {
  features: Features;
  systemArgs: string[];
}

export function commandLine({ features, systemArgs }: Template, spec: SandboxSpec): [string, ...string[]] {
  const scratch = SCRATCH.flatMap(({ inside, bytes, staged }) =>
    features.tmpfsSize ? ["--size", `${bytes}`, "--tmpfs", inside] : ["--bind", staged, inside],
  );
  const args = [
    isolationArgs(features),
    systemArgs,
    scratch,
    ["--symlink", "../tmp", "/var/tmp"],
    workspaceArgs(spec),
    // Each of these is a tmpfs with no cap on its size.
    ["--remount-ro", "/dev", "--remount-ro", "/"],
    ["--chdir", WORKSPACE, "--info-fd", `${FD.info}`, "--", ...SANDBOX_COMMAND],
  ].flat();
  return features.tmpfsSize ? ["bwrap", ...args] : withScratchMounted(["bwrap", ...args]);
}

function workspaceArgs({ directory, bindAlias }: SandboxSpec): string[] {
  if (directory === undefined) return ["--dir", WORKSPACE];
  const places = bindAlias ? [WORKSPACE, `${WORKSPACE}/workspace`] : [WORKSPACE];
  return places.flatMap((place) => ["--bind", directory, place]);
}

/** For bubblewrap 0.6: mounts each capped tmpfs first, in namespaces that end with the sandbox. */
function withScratchMounted(command: string[]): [string, ...string[]] {
  const mounts = SCRATCH.map(
    ({ bytes, staged }) => `mount -n -t tmpfs -o size=${bytes},mode=755 tmpfs ${staged}`,
  );
  const script = [...mounts, 'exec "$@"'].join(" && ");
  return ["unshare", "--user", "--map-root-user", "--mount", "--", "sh", "-c", script, "sh", ...command];
}
