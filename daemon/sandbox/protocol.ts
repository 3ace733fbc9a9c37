/** What the daemon and its launcher say to each other, over Node's IPC channel. */

import { constants } from "node:os";
import type { CommandSettings } from "../../proto/wire/role.js";
import type { NetworkPolicy } from "../network/policy.js";
import type { LimitName, Place } from "./cgroups/cgroup.js";

export interface SandboxSettings extends CommandSettings {
  /** Real paths that a sandbox's user could read, and must not, should they lie among the system files. */
  secrets: string[];
  /** The cgroup that holds all sandboxes. */
  cgroup: Place[];
}

/** Passed as JSON in the launcher's first argument. */
export interface LauncherSettings extends SandboxSettings {
  /** As in OpenSessionResponse. */
  spareUid: number;
}

/** Whom a sandbox serves. */
export interface Tenancy {
  /** Unique across workspaces. */
  namespace: string;
  network: NetworkPolicy;
  /** The workspace is mounted so. */
  readOnly: boolean;
}

/** Whatever was prepared for one tenancy may serve another only if this is equal. */
export function tenancyKey({ namespace, network, readOnly }: Tenancy): string {
  return JSON.stringify([namespace, network, readOnly]);
}

export interface SandboxSpec extends Tenancy {
  uid: number;
  gid: number;
  /** What to bind as the workspace. A probe has none. */
  directory?: string;
  bindAlias: boolean;
  /** For a long-lived sandbox, which runs the agent in place of a shell, in a cell of its own. */
  resident?: { ownDirectory: string; memoryBytes?: number };
  /** It runs the document parser in place of a shell. */
  isParser?: boolean;
}

/** The FIFOs and files between the daemon and one sandbox are named `<stem>.<channel>`. */
export const FIFOS = ["go", "stdout", "stderr", "status"] as const;
export const FILES = ["request", "stdin"] as const;
export type Channel = (typeof FIFOS)[number] | (typeof FILES)[number];

export type LauncherRequest =
  | { type: "start"; id: number; spec: SandboxSpec }
  /** Gives a sandbox that has run nothing, in a cell that has served no other, to a namespace. */
  | { type: "assign"; id: number; namespace: string }
  | { type: "kill"; id: number };

export interface SandboxStarted {
  /** An absolute path in the launcher's mount namespace. */
  stem: string;
  pidNamespace: number;
  cgroup: Place[];
}

export const KILLED_EXIT_CODE = 128 + constants.signals.SIGKILL;

export interface Ending {
  exitCode: number;
  killedBy?: LimitName;
}

/** A `start` is answered by `failed`, or by `started` and later `exited`, when no process is left. */
export type LauncherEvent =
  | ({ type: "started"; id: number } & SandboxStarted)
  | { type: "failed"; id: number; message: string }
  | { type: "exited"; id: number; ending: Ending }
  | { type: "assigned"; id: number; isGranted: boolean }
  | { type: "prepared"; unenforced: string[] };
