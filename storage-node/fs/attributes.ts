import { requireFile } from "./content.js";
import { resize } from "./holes.js";
import {
  clampTime,
  isDirectory,
  PERMISSIONS,
  ROOT_INO,
  S_ISGID,
  S_ISUID,
  typeOf,
  type Inode,
} from "./inode.js";
import type { Volume } from "./volume.js";

export interface NewAttributes {
  mode?: number;
  uid?: number;
  gid?: number;
  size?: number;
  atimeNs?: bigint | "now";
  mtimeNs?: bigint | "now";
  /** Clears the set-user-id and set-group-id bits, as a write or a change of owner must. */
  dropPrivileges?: boolean;
}

/** Without these on the root no command could start, not even the one that would mend it. */
const ROOT_KEEPS = 0o500;
const GROUP_EXECUTE = 0o010;

export function setattr(volume: Volume, ino: number, wanted: NewAttributes): Inode {
  // Truncating must work on a full disk, as it makes room.
  if (wanted.size === undefined) volume.requireRoom(0, 0);
  const nowNs = volume.store.timeNs();
  const inode = wanted.size === undefined ? volume.inode(ino) : requireFile(volume, ino, wanted.size);
  if (wanted.size !== undefined) {
    resize(volume, inode, wanted.size);
    inode.mtimeNs = nowNs;
  }
  if (wanted.dropPrivileges && !isDirectory(inode)) inode.mode = withoutPrivileges(inode.mode);
  if (wanted.mode !== undefined) {
    inode.mode = typeOf(inode.mode) | (wanted.mode & PERMISSIONS) | (ino === ROOT_INO ? ROOT_KEEPS : 0);
  }
  inode.uid = wanted.uid ?? inode.uid;
  inode.gid = wanted.gid ?? inode.gid;
  for (const time of ["atimeNs", "mtimeNs"] as const) {
    const value = wanted[time];
    if (value !== undefined) inode[time] = value === "now" ? nowNs : clampTime(value);
  }
  inode.ctimeNs = nowNs;
  volume.putInode(inode);
  return inode;
}

/** Set-group-id without group execute grants nothing, and stays. */
function withoutPrivileges(mode: number): number {
  return mode & ~(mode & GROUP_EXECUTE ? S_ISUID | S_ISGID : S_ISUID);
}
