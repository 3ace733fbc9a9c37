import { readUint48, uint48, UINT48_BYTES, UINT48_MAX, type Bytes } from "../store/bytes.js";

/**
 * What a volume's tree holds. A key is an inode number, a kind and a rest, so all of one inode lies together.
 *
 *   ino  inode                       → its attributes                                   inode.ts
 *   ino  link     directory, name    → nothing: one for each name that the inode has
 *   ino  xattr    name               → the value's length, and its block
 *   dir  entry    name               → inode number, type, position
 *   dir  listing  position, inverted → inode number, type, name
 *   ino  block    index              → the block's length, and the block; a missing block or tail is zeros
 *   0    orphan   ino                → nothing: an inode with no name that is still open, or not yet removed
 */
export const Kind = { inode: 0, link: 1, xattr: 2, entry: 3, listing: 4, block: 5, orphan: 6 } as const;
export type Kind = (typeof Kind)[keyof typeof Kind];

const REST_AT = UINT48_BYTES + 1;

export const prefix = (ino: number, kind: Kind): Bytes => uint48(ino) + String.fromCharCode(kind);
/** Sorts after all keys of this inode and kind. */
export const limit = (ino: number, kind: Kind): Bytes => uint48(ino) + String.fromCharCode(kind + 1);

export const inodeKey = (ino: number): Bytes => prefix(ino, Kind.inode);
export const linkKey = (ino: number, dir: number, name: Bytes): Bytes =>
  prefix(ino, Kind.link) + uint48(dir) + name;
export const xattrKey = (ino: number, name: Bytes): Bytes => prefix(ino, Kind.xattr) + name;
export const entryKey = (dir: number, name: Bytes): Bytes => prefix(dir, Kind.entry) + name;
export const listingKey = (dir: number, position: number): Bytes =>
  prefix(dir, Kind.listing) + uint48(UINT48_MAX - position);
export const blockKey = (ino: number, index: number): Bytes => prefix(ino, Kind.block) + uint48(index);
export const orphanKey = (ino: number): Bytes => prefix(0, Kind.orphan) + uint48(ino);

export const inoOf = (key: Bytes): number => readUint48(key);
export const kindOf = (key: Bytes): Kind => key.charCodeAt(UINT48_BYTES) as Kind;
export const restOf = (key: Bytes): Bytes => key.slice(REST_AT);
/** The number with which the key's rest begins. */
export const numberOf = (key: Bytes): number => readUint48(key, REST_AT);
