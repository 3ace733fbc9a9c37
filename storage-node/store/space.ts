import { existsSync, rmSync, statfsSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { setTimeout as delay } from "node:timers/promises";
import { MiB } from "../../proto/wire/limits.js";
import type { Logger } from "../../proto/wire/log.js";
import { Errno } from "./errno.js";

const RECHECK_MS = 5;
const WAIT_MS = 100;

/**
 * Watches the free space of the disk that holds the store. LMDB can crash on a full disk, so writes stop while
 * there is still room to commit them, and to delete. In case another program takes that room, a ballast file
 * keeps a little of it.
 */
export class Space {
  readonly headroomBytes: number;
  private readonly ballast: { path: string; bytes: number; isPresent: boolean };
  private free = 0;
  private checkedAtMs = -Infinity;

  /** `unwrittenBytes` says how much is accepted, but still only in memory. */
  constructor(
    private readonly directory: string,
    private readonly unwrittenBytes: () => number,
    private readonly log: Logger,
  ) {
    const { blocks, bsize } = statfsSync(directory);
    this.headroomBytes = Math.min(64 * MiB, (blocks * bsize) / 8);
    const path = join(directory, "ballast");
    this.ballast = { path, bytes: Math.floor(this.headroomBytes / 16), isPresent: existsSync(path) };
  }

  /** What tenants may still write. */
  get availableBytes(): number {
    return Math.max(0, this.freeBytes() - this.headroomBytes - this.unwrittenBytes());
  }

  /** Call before a change that adds to the store. */
  require(bytes: number): void {
    if (this.availableBytes <= bytes) throw diskFull();
    this.free -= bytes;
  }

  /** Compaction may use half of the headroom, as it gives back more than it takes. */
  canCompact(bytes: number): boolean {
    return this.freeBytes() > bytes + this.headroomBytes / 2;
  }

  /** Resolves when a commit has a chance. Until then the store serves reads, and nothing is acknowledged. */
  async beforeCommit(closing: AbortSignal): Promise<void> {
    const { ballast } = this;
    const isAmple = this.freeBytes() > this.headroomBytes;
    if (isAmple && !ballast.isPresent) this.setBallast(true);
    if (this.freeBytes() > ballast.bytes + this.unwrittenBytes()) return;
    this.setBallast(false);
    if (this.freeBytes() > ballast.bytes / 4) return;
    this.log.error("the disk is full; commits wait until space is freed");
    while (this.freeBytes() <= ballast.bytes / 4 && !closing.aborted) await delay(WAIT_MS);
  }

  private setBallast(isPresent: boolean): void {
    const { path, bytes } = this.ballast;
    try {
      if (isPresent) writeFileSync(path, Buffer.alloc(bytes));
      else rmSync(path, { force: true });
    } catch (err) {
      this.log.warn({ err }, "cannot change the ballast file");
    }
    this.ballast.isPresent = isPresent;
    this.checkedAtMs = -Infinity;
  }

  private freeBytes(): number {
    if (performance.now() - this.checkedAtMs > RECHECK_MS) {
      const { bavail, bsize } = statfsSync(this.directory);
      this.free = bavail * bsize;
      this.checkedAtMs = performance.now();
    }
    return this.free;
  }
}

export function diskFull(): Errno {
  return new Errno("ENOSPC", "the server's disk is full");
}
