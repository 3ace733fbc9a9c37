import { setattr } from "../fs/attributes.js";
import { FILE_MAX_BYTES, writeBlocks } from "../fs/content.js";
import { link, mknod, symlink, SYMLINK_MAX_BYTES } from "../fs/create.js";
import { lookup, type DirEntry } from "../fs/entries.js";
import { OWNER_ID, ROOT_INO, S_IFDIR, S_IFIFO, S_IFREG, type Inode } from "../fs/inode.js";
import { detach, reap } from "../fs/remove.js";
import type { Volume } from "../fs/volume.js";
import { setxattr } from "../fs/xattrs.js";
import { BLOCK_BYTES } from "../store/blocks.js";
import { toBuffer, type Bytes } from "../store/bytes.js";
import { Pacer } from "../store/pacer.js";
import { Budget } from "./budget.js";
import { placed } from "./failure.js";
import { namesIn, Places } from "./places.js";
import { plainTar } from "./tar/gzip.js";
import { RECORD_BYTES } from "./tar/header.js";
import { Input } from "./tar/input.js";
import { ArchiveError, dataOf, type Member } from "./tar/member.js";
import { TarReader } from "./tar/reader.js";

const MODES = { file: S_IFREG, directory: S_IFDIR, fifo: S_IFIFO };

/** A tenant's archive gets no more than its commands could: no other owners, and only `user.` attributes. */
export type Origin = "bucket" | "tenant";

/** Fills a private, empty volume from a `.tar` or `.tar.gz`. After a failure the volume must be discarded. */
export async function unpack(
  archive: AsyncIterable<Buffer>,
  volume: Volume,
  origin: Origin,
  signal: AbortSignal,
): Promise<void> {
  const tar = plainTar(archive);
  const input = new Input(tar);
  const reader = new TarReader(input);
  const budget = new Budget(volume.quota);
  const unpacker = new Unpacker(volume, input, new Pacer(signal));
  try {
    // Outside any member, so that a file of another kind is refused without talk of where.
    await input.peek(1);
    try {
      for (let member; (member = await reader.next());) {
        budget.admit(member, reader.headerBytes, volume.usage.inodes);
        await unpacker.add(origin === "tenant" ? unprivileged(member) : member);
      }
    } catch (error) {
      throw placed(error, reader.place);
    }
  } finally {
    await tar.return(undefined);
  }
}

function unprivileged(member: Member): Member {
  const xattrs = new Map([...member.xattrs].filter(([name]) => /^user\.[^\0]+$/.test(name)));
  return { ...member, uid: OWNER_ID, gid: OWNER_ID, xattrs };
}

/** An ArchiveError must be thrown outside `atomically`, which would take it for a bug. */
class Unpacker {
  private readonly places: Places;

  constructor(
    private readonly volume: Volume,
    private readonly input: Input,
    private readonly pacer: Pacer,
  ) {
    this.places = new Places(volume, () => this.pause());
  }

  async add(member: Member): Promise<void> {
    const { volume, places } = this;
    await this.pause();
    const names = namesIn(member.path, "its path");
    const name = names.pop();
    if (name === undefined) {
      if (member.type !== "directory") throw new ArchiveError("it names the root, but is not a directory");
      return this.setAttributes(ROOT_INO, member);
    }
    const dir = await places.directory(names);
    const old = lookup(volume, dir, name);
    if (old?.type === S_IFDIR && member.type === "directory") return this.setAttributes(old.ino, member);
    // GNU tar stores a file that it was given twice as a link to itself.
    if (old && member.type === "hardlink" && (await places.linkTarget(member.target)).ino === old.ino) return;
    if (old) await this.remove(dir, old);
    if (member.type === "hardlink") {
      const { ino } = await places.linkTarget(member.target);
      return void places.changeEntries(dir, () => link(volume, ino, dir, name));
    }
    const inode =
      member.type === "symlink" ? this.symlink(dir, name, member.target) : this.node(dir, name, member.type);
    if (member.size > 0) await this.fill(inode, member);
    await this.setAttributes(inode.ino, member);
  }

  private node(dir: number, name: Bytes, type: keyof typeof MODES): Inode {
    return this.places.changeEntries(dir, () => mknod(this.volume, dir, name, { mode: MODES[type] }));
  }

  private symlink(dir: number, name: Bytes, target: Bytes): Inode {
    if (target === "" || target.length > SYMLINK_MAX_BYTES || target.includes("\0")) {
      throw new ArchiveError(
        `a symbolic link's target must be 1 to ${SYMLINK_MAX_BYTES} bytes, none of them NUL`,
      );
    }
    return this.places.changeEntries(dir, () => symlink(this.volume, dir, name, target));
  }

  private async remove(dir: number, entry: DirEntry): Promise<void> {
    const { volume } = this;
    this.places.changeEntries(dir, () => detach(volume, dir, entry));
    for (const steps = reap(volume); !volume.store.atomically(() => steps.next().done);) await this.pause();
  }

  private async fill(inode: Inode, member: Member): Promise<void> {
    const { volume } = this;
    if (member.size > FILE_MAX_BYTES) throw new ArchiveError(`it is larger than ${FILE_MAX_BYTES} bytes`);
    if (!member.extents) volume.requireRoom(member.size, 0);
    for (const { start, end } of dataOf(member)) {
      for (let at = start; at < end;) {
        const blockStart = at - (at % BLOCK_BYTES);
        const piece = await this.input.read(Math.min(blockStart + BLOCK_BYTES, end) - at);
        const data = member.extents ? withoutPadding(piece) : piece;
        volume.requireRoom(at + data.length - Math.max(blockStart, inode.size), 0);
        volume.store.atomically(() => writeBlocks(volume, inode, at, data));
        at += piece.length;
        await this.pause();
      }
    }
    volume.store.atomically(() => volume.putInode({ ...inode, size: member.size }));
  }

  private async setAttributes(ino: number, { type, mode, uid, gid, mtimeNs, xattrs }: Member): Promise<void> {
    const { volume } = this;
    const wanted = { mode: type === "symlink" ? undefined : mode, uid, gid, mtimeNs };
    volume.store.atomically(() => setattr(volume, ino, wanted));
    for (const [name, value] of xattrs) {
      volume.store.atomically(() => setxattr(volume, ino, name, toBuffer(value)));
      await this.pause();
    }
  }

  private async pause(): Promise<void> {
    const { db } = this.volume.store;
    if (db.backlogged) await db.sync();
    if (this.pacer.due) await this.pacer.rest();
  }
}

/** Drops the zeros that may have rounded a sparse file's block up to whole records, so that it counts as it did. */
function withoutPadding(piece: Buffer): Buffer {
  const least = Math.max(0, piece.length - RECORD_BYTES + 1);
  let length = piece.length;
  while (length > least && piece[length - 1] === 0) length--;
  return piece.subarray(0, length);
}
