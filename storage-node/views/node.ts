import { ROOT_INO } from "../fs/inode.js";
import { INO_LIMIT } from "../fs/volume.js";

/**
 * A command reaches the root both as `.` and as `./workspace`, and may have an entry of that name of its own.
 * The kernel allows a directory only one path, so a directory that has several gets a node for each: its inode
 * number and a side. Other inodes have one node, which keeps their locks and pages coherent on every path.
 *
 *   cached   The usual view. The sandbox binds its root a second time, on the `workspace` that it resolves.
 *   own      That mount point, seen as `workspace/workspace`. It stands for the user's directory of that name,
 *            and the first entry made in it makes that directory.
 *   outer    The working directory in the view for namespaces that do have a `workspace` entry.
 *   inner    `outer`'s `workspace`: the root again, with the user's entry in it, whatever that is.
 *
 * Only the cached side lets the kernel keep names. Two sides that both did could not be kept coherent without
 * each waiting for the other's directory locks.
 */
export const Side = { cached: 0, own: 1, outer: 2, inner: 3 } as const;
export type Side = (typeof Side)[keyof typeof Side];

export const UNCACHED_SIDES = [Side.own, Side.outer, Side.inner];

export type Node = number;

export const nodeOf = (side: Side, ino: number): Node => side * INO_LIMIT + ino;
export const sideOf = (node: Node): Side => Math.floor(node / INO_LIMIT) as Side;
export const inoOfNode = (node: Node): number => node % INO_LIMIT;
export const isCached = (node: Node): boolean => node < INO_LIMIT;

export const ALIAS = "workspace";
export const CACHED_ROOT = nodeOf(Side.cached, ROOT_INO);
export const OWN_ENTRY = nodeOf(Side.own, ROOT_INO);
export const OUTER_ROOT = nodeOf(Side.outer, ROOT_INO);
export const INNER_ROOT = nodeOf(Side.inner, ROOT_INO);
