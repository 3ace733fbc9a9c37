import type { Bytes } from "../store/bytes.js";
import { Errno } from "../store/errno.js";
import type { Store } from "../store/store.js";
import { Tree } from "../tree/tree.js";
import { decodeInode, encodeInode, OWNER_ID, ROOT_INO, S_IFDIR, type Inode } from "./inode.js";
import { inodeKey } from "./keys.js";

/** Inode numbers are never reused, and leave room in a FUSE node id for the view. */
export const INO_LIMIT = 2 ** 40;

/** About what an inode and its name take in the tree. */
export const INODE_COST_BYTES = 256;

export interface Usage {
  /** The sum of every inode's `stored`. */
  bytes: number;
  /** Inodes, and each further hard link, as those take space too. */
  inodes: number;
  /** Names of regular files. */
  files: number;
}

export interface Quota {
  bytes: number;
  inodes: number;
}

export const NO_QUOTA: Quota = { bytes: Infinity, inodes: Infinity };

/** One state of a volume. It lasts for as long as its root is retained or held. */
export interface Version {
  root: number;
  lastIno: number;
  usage: Usage;
  /** Roughly the bytes that the volume has ever written. Between two versions, it bounds what they do not share. */
  churn: number;
}

/** Who is making a change: a process working through a view, or no one in particular, which is the API. */
export interface Actor {
  view: object;
  pid: number;
}

/** Whether an inode is stored for its own sake, or only to keep count of the names that it has or holds. */
export type Cause = "own" | "names";

export interface Watcher {
  inodeChanging(inode: Inode, cause: Cause, actor: Actor | undefined): void;
  /** The name is being added to the directory, or removed from it. */
  entryChanging(dir: number, name: Bytes, change: "add" | "remove", actor: Actor | undefined): void;
  /** Whether the inode may be open, and so must outlive its last name. */
  holds?(ino: number): boolean;
}

/**
 * One filesystem: a tree and the counts that go with it. The operations on it are in the files beside this one.
 * They take inode numbers and names as bytes, fail with an Errno, and leave permission checks to their callers.
 */
export class Volume {
  tree: Tree;
  usage: Usage;
  churn: number;
  /** A volume that is built to replace another shares its numbering, so no kernel takes one file for another. */
  inos: { last: number };
  readonly watchers = new Set<Watcher>();
  actor: Actor | undefined;
  /** What else an `fsync` waits for. */
  afterSync?: () => Promise<void> | undefined;
  private lastWrite = 0;
  private stagedWrite = 0;

  /** `save` is called in each commit that holds a change, and must record the version in that commit. */
  constructor(
    readonly store: Store,
    version: Version | undefined,
    readonly quota: Quota = NO_QUOTA,
    private readonly save?: (version: Version) => void,
  ) {
    this.tree = new Tree(store, version?.root);
    this.usage = { ...(version?.usage ?? { bytes: 0, inodes: 1, files: 0 }) };
    this.churn = version?.churn ?? 0;
    this.inos = { last: version?.lastIno ?? ROOT_INO };
    if (!version) this.putInode({ ...blankInode(ROOT_INO, S_IFDIR | 0o755, store.timeNs()), nlink: 2 });
  }

  get version(): Version {
    return { root: this.tree.root, lastIno: this.inos.last, usage: { ...this.usage }, churn: this.churn };
  }

  /** The tree, for a change. */
  edit(): Tree {
    this.store.stageLater(this);
    this.lastWrite = this.store.db.writeCount;
    return this.tree;
  }

  /** Resolves when the volume's changes are durable; at once if it has none, however busy the others are. */
  sync(): Promise<void> {
    return this.store.db.sync(this.lastWrite);
  }

  /** As `sync`, for a program that asks. It fails if a cluster cannot ship the changes. */
  fsync(): Promise<void> {
    return this.sync().then(this.afterSync);
  }

  stage(): void {
    if (this.stagedWrite !== this.lastWrite) this.save?.(this.version);
    this.stagedWrite = this.lastWrite;
  }

  /** Becomes a copy of `version`, in constant time. Watchers are not told. */
  become({ root, lastIno, usage }: Version): void {
    const tree = this.edit();
    this.store.nodes.retain(root);
    this.store.nodes.release(tree.root);
    tree.root = root;
    this.usage = { ...usage };
    this.inos.last = Math.max(this.inos.last, lastIno);
  }

  findInode(ino: number): Inode | undefined {
    const item = this.tree.get(inodeKey(ino));
    return item && decodeInode(ino, item.value);
  }

  /** A copy, which `putInode` stores. */
  inode(ino: number): Inode {
    const inode = this.findInode(ino);
    if (!inode) throw new Errno("ESTALE");
    return inode;
  }

  putInode(inode: Inode, cause: Cause = "own"): void {
    for (const watcher of this.watchers) watcher.inodeChanging(inode, cause, this.actor);
    this.churn += INODE_COST_BYTES;
    this.edit().set(inodeKey(inode.ino), encodeInode(inode));
  }

  /**
   * Refuses a change that would add this much, unless both the quota and the disk have room. Content that is in
   * the store already counts for the quota alone.
   */
  requireRoom(bytes: number, inodes: number, diskBytes = bytes): void {
    if (bytes > 0 && this.usage.bytes + bytes > this.quota.bytes) {
      throw new Errno("EDQUOT", `the namespace's quota of ${this.quota.bytes} bytes would be exceeded`);
    }
    if (inodes > 0 && this.usage.inodes + inodes > this.quota.inodes) {
      throw new Errno("EDQUOT", `the namespace's quota of ${this.quota.inodes} inodes would be exceeded`);
    }
    if (this.inos.last + inodes >= INO_LIMIT)
      throw new Errno("ENOSPC", "the namespace is out of inode numbers");
    this.store.space.require(Math.max(diskBytes, 0));
  }

  /** Counts bytes that the inode gained or lost. The caller then stores the inode. */
  account(inode: Inode, bytes: number): void {
    inode.stored += bytes;
    this.usage.bytes += bytes;
  }
}

export function blankInode(ino: number, mode: number, timeNs: bigint): Inode {
  return {
    ino,
    mode,
    nlink: 0,
    uid: OWNER_ID,
    gid: OWNER_ID,
    rdev: 0,
    size: 0,
    stored: 0,
    lastPosition: 0,
    atimeNs: timeNs,
    mtimeNs: timeNs,
    ctimeNs: timeNs,
  };
}
