import { makeRootCgroup } from "./cgroups/root.js";
import type { Cgroup } from "./cgroups/cgroup.js";

export interface SandboxHost {
  /** Holds all sandboxes. Remove it when they have ended. */
  cgroup: Cgroup;
  /** What this host cannot hold commands to, and why. */
  unenforced: string[];
}

const SHARED_USER =
  "a user for each namespace, so all share the kernel's per-user limits: the server is not root";

/** Takes what the host offers to keep tenants apart, beyond the namespaces that no command runs without. */
export function claimSandboxHost(): SandboxHost {
  const { cgroup, unenforced } = makeRootCgroup();
  return { cgroup, unenforced: [unenforced ?? [], process.getuid?.() === 0 ? [] : SHARED_USER].flat() };
}
