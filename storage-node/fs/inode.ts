import { constants } from "node:fs";
import type { Bytes } from "../store/bytes.js";

export const { S_IFMT, S_IFREG, S_IFDIR, S_IFLNK, S_IFIFO, S_IFSOCK, S_IFCHR, S_IFBLK } = constants;
export const S_ISUID = 0o4000;
export const S_ISGID = 0o2000;
export const PERMISSIONS = 0o7777;

export const ROOT_INO = 1;
/** The user and group that own a namespace's files, as its commands see them. */
export const OWNER_ID = 1000;

export interface Inode {
  readonly ino: number;
  mode: number;
  /** 0 for an orphan. A directory has 2, and one more for each directory in it. */
  nlink: number;
  uid: number;
  gid: number;
  rdev: number;
  size: number;
  /** The bytes in its blocks and extended attributes. Holes count for nothing. */
  stored: number;
  /** Of a directory: the listing position of the entry that was added last. */
  lastPosition: number;
  atimeNs: bigint;
  mtimeNs: bigint;
  ctimeNs: bigint;
}

export const typeOf = (mode: number): number => mode & S_IFMT;
export const isDirectory = (inode: Inode): boolean => typeOf(inode.mode) === S_IFDIR;
export const isFile = (inode: Inode): boolean => typeOf(inode.mode) === S_IFREG;
export const isSymlink = (inode: Inode): boolean => typeOf(inode.mode) === S_IFLNK;

/** Times are signed 64-bit nanoseconds, from 1677 to 2262. Others are clamped, as on any filesystem. */
export function clampTime(ns: bigint): bigint {
  const max = 2n ** 63n - 1n;
  return ns > max ? max : ns < -max ? -max : ns;
}

/** As a timespec has it: `nanos` counts forward, even before 1970. */
export function splitTime(ns: bigint): { seconds: bigint; nanos: number } {
  const second = 1_000_000_000n;
  const nanos = ((ns % second) + second) % second;
  return { seconds: (ns - nanos) / second, nanos: Number(nanos) };
}

const record = Buffer.alloc(60);
const fields = new DataView(record.buffer, record.byteOffset, record.length);

export function encodeInode(inode: Inode): Bytes {
  fields.setUint16(0, inode.mode);
  fields.setUint32(2, inode.nlink);
  fields.setUint32(6, inode.uid);
  fields.setUint32(10, inode.gid);
  fields.setUint32(14, inode.rdev);
  record.writeUIntBE(inode.size, 18, 6);
  record.writeUIntBE(inode.stored, 24, 6);
  record.writeUIntBE(inode.lastPosition, 30, 6);
  fields.setBigInt64(36, inode.atimeNs);
  fields.setBigInt64(44, inode.mtimeNs);
  fields.setBigInt64(52, inode.ctimeNs);
  return record.toString("latin1");
}

export function decodeInode(ino: number, value: Bytes): Inode {
  record.write(value, "latin1");
  return {
    ino,
    mode: fields.getUint16(0),
    nlink: fields.getUint32(2),
    uid: fields.getUint32(6),
    gid: fields.getUint32(10),
    rdev: fields.getUint32(14),
    size: record.readUIntBE(18, 6),
    stored: record.readUIntBE(24, 6),
    lastPosition: record.readUIntBE(30, 6),
    atimeNs: fields.getBigInt64(36),
    mtimeNs: fields.getBigInt64(44),
    ctimeNs: fields.getBigInt64(52),
  };
}
