/**
 * This folder is a tar codec of our own, because tar-stream and node-tar both decode names as UTF-8, keep times
 * in a Date, and neither read nor write sparse files. A snapshot made with either would not be the namespace.
 */
import type { Reason } from "../../../proto/wire/errors.js";
import { KiB, MiB } from "../../../proto/wire/limits.js";
import type { Extent } from "../../fs/holes.js";
import { toText, type Bytes } from "../../store/bytes.js";

/** Four times what a system call takes. Each member spells its whole path, so depth costs its square. */
export const MEMBER_PATH_MAX_BYTES = 16 * KiB;
/** For one member's extended headers: room for all the extended attributes that an inode can have. */
export const EXTENSIONS_MAX_BYTES = 10 * MiB;
/** The runs of data in one sparse file. A reader must keep the map, as it comes before the data. */
export const EXTENTS_MAX = 500_000;

const SHOWN_PATH_BYTES = 200;

export type MemberType = "file" | "hardlink" | "symlink" | "directory" | "fifo";

/** One entry of an archive. */
export interface Member {
  type: MemberType;
  path: Bytes;
  /** Of a link. */
  target: Bytes;
  /** The permission bits. */
  mode: number;
  uid: number;
  gid: number;
  mtimeNs: bigint;
  /** Of a file, holes included. */
  size: number;
  /** Of a sparse file: the runs that the archive holds, in order. */
  extents?: Extent[];
  xattrs: Map<Bytes, Bytes>;
}

/** The parts of a member's content that follow its header. */
export function dataOf({ extents, size }: Member): Extent[] {
  return extents ?? [{ start: 0, end: size }];
}

/** An archive that cannot be read or written. Whoever knows which member is at fault adds that to the message. */
export class ArchiveError extends Error {
  constructor(
    message: string,
    readonly reason: Reason = "invalid_argument",
  ) {
    super(message);
  }
}

/** A member's path for an error message. */
export function shown(path: Bytes): string {
  const half = SHOWN_PATH_BYTES / 2;
  const short = path.length > SHOWN_PATH_BYTES ? `${path.slice(0, half)}...${path.slice(-half)}` : path;
  return JSON.stringify(toText(short));
}
