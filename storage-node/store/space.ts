import { appendFileSync, rmSync, statfsSync, statSync } from "node:fs";
import { join } from "node:path";
import { setTimeout as delay } from "node:timers/promises";
import { headroomOf } from "../../proto/wire/limits.js";
import type { Logger } from "../../proto/wire/log.js";
import { Errno } from "./errno.js";

const RECHECK_MS = 5;
const WAIT_MS = 100;

/**
 * Watches the free space of the disk that holds the store. LMDB can crash on a full disk, so writes stop while
 * there is still room to commit them, and to delete. In case another program takes that room, a ballast file
 * keeps a little of it, which is lent to one commit at a time.
 */
export class Space {
  readonly headroomBytes: number;
  private readonly ballast: { path: string; bytes: number; heldBytes: number };
  private free = 0;
  private checkedAtMs = -Infinity;

  /** `unwrittenBytes` says how much is accepted, but still only in memory. */
  constructor(
    private readonly directory: string,
    private readonly unwrittenBytes: () => number,
    private readonly log: Logger,
  ) {
    const { blocks, bsize } = statfsSync(directory);
    this.headroomBytes = headroomOf(blocks * bsize);
    const path = join(directory, "ballast");
    this.ballast = { path, bytes: Math.floor(this.headroomBytes / 16), heldBytes: sizeOf(path) };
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
    if (this.freeBytes() > ballast.bytes + this.unwrittenBytes()) return;
    this.changeBallast(() => rmSync(ballast.path, { force: true }));
    if (this.freeBytes() > ballast.bytes / 4) return;
    this.log.error("the disk is full; commits wait until space is freed");
    while (this.freeBytes() <= ballast.bytes / 4 && !closing.aborted) await delay(WAIT_MS);
  }

  /** Takes back what a commit left of the ballast, before whatever filled the disk does. */
  afterCommit(): void {
    const { path, bytes, heldBytes } = this.ballast;
    if (heldBytes >= bytes) return;
    this.checkedAtMs = -Infinity;
    const added = Math.min(bytes - heldBytes, this.freeBytes());
    this.changeBallast(() => appendFileSync(path, Buffer.alloc(added)));
  }

  private changeBallast(change: () => void): void {
    try {
      change();
    } catch (err) {
      this.log.warn({ err }, "cannot change the ballast file");
    }
    this.ballast.heldBytes = sizeOf(this.ballast.path);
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

function sizeOf(path: string): number {
  return statSync(path, { throwIfNoEntry: false })?.size ?? 0;
}

export function diskFull(): Errno {
  return new Errno("ENOSPC", "the server's disk is full");
}
