import { readFileSync } from "node:fs";

/** Just above the range that systemd and useradd hand to containers, and used by neither. */
const FIRST_TENANT_ID = 0x7000_0000;
const NOBODY = 65534;

export interface HostIds {
  /** We are root only in a user namespace that maps the one user who started the server. */
  isOwnUserNamespace: boolean;
  /** The user and group that a view's sandboxes run as. No view has the id 0. */
  of(viewId: number): number;
}

/** Gives each view an unprivileged user of its own, if this process may use that many. */
export function findHostIds(viewIdLimit: number): HostIds {
  const ranges = readFileSync("/proc/self/uid_map", "latin1")
    .trim()
    .split("\n")
    .map((line) => line.trim().split(/\s+/).map(Number) as [inside: number, outside: number, count: number]);
  const covers = (id: number, count: number): boolean =>
    ranges.some(([first, , length]) => first <= id && id + count <= first + length);
  if (covers(FIRST_TENANT_ID, viewIdLimit))
    return { isOwnUserNamespace: false, of: (id) => FIRST_TENANT_ID + id };
  if (covers(NOBODY, 1)) return { isOwnUserNamespace: false, of: () => NOBODY };
  return { isOwnUserNamespace: true, of: () => 0 };
}
