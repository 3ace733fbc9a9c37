import { MiB } from "../../proto/wire/limits.js";

// The numbers of the kernel's FUSE protocol, as <linux/fuse.h> defines them. Structures are in the host's byte
// order, which is little-endian wherever Node and this server run.

export const VERSION = { major: 7, minor: 38 };

export const IN_HEADER_BYTES = 40;
export const OUT_HEADER_BYTES = 16;
/** The most that one read or write carries. */
export const TRANSFER_MAX_BYTES = MiB;
export const READAHEAD_BYTES = TRANSFER_MAX_BYTES;
export const MESSAGE_MAX_BYTES = TRANSFER_MAX_BYTES + 4096;

export const Op = {
  lookup: 1,
  forget: 2,
  getattr: 3,
  setattr: 4,
  readlink: 5,
  symlink: 6,
  mknod: 8,
  mkdir: 9,
  unlink: 10,
  rmdir: 11,
  rename: 12,
  link: 13,
  read: 15,
  write: 16,
  statfs: 17,
  release: 18,
  fsync: 20,
  setxattr: 21,
  getxattr: 22,
  listxattr: 23,
  removexattr: 24,
  init: 26,
  readdir: 28,
  fsyncdir: 30,
  interrupt: 36,
  batchForget: 42,
  fallocate: 43,
  readdirplus: 44,
  rename2: 45,
  lseek: 46,
  tmpfile: 51,
} as const;

export const Notice = { invalidateInode: 2, invalidateEntry: 3 } as const;
export const ENTRY_EXPIRE_ONLY = 1;

export const Feature = {
  asyncRead: 1 << 0,
  bigWrites: 1 << 5,
  readdirplus: 1 << 13,
  noOpen: 1 << 17,
  parallelDirops: 1 << 18,
  maxPages: 1 << 22,
  cacheSymlinks: 1 << 23,
  noOpendir: 1 << 24,
  handleKillprivV2: 1 << 28,
  initExt: 1 << 30,
} as const;
/** In the second word of features. */
export const FEATURE2_EXPIRE_ONLY = 1 << 3;

/** Which fields a SETATTR carries. */
export const Valid = {
  mode: 1 << 0,
  uid: 1 << 1,
  gid: 1 << 2,
  size: 1 << 3,
  atime: 1 << 4,
  mtime: 1 << 5,
  atimeNow: 1 << 7,
  mtimeNow: 1 << 8,
  killPrivileges: 1 << 11,
} as const;

export const OPEN_KEEP_CACHE = 1 << 1;
export const SEEK_DATA = 3;
