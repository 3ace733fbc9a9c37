import { statfsSync } from "node:fs";
import { MiB } from "../../proto/wire/limits.js";
import { BACKLOG_MAX_BYTES } from "./database.js";
import { Errno } from "./errno.js";

/** LMDB can crash on a full disk, so writes stop while there is room to commit them, and to delete. */
const HEADROOM_BYTES = 4 * BACKLOG_MAX_BYTES;
const RECHECK_MS = 5;

/** Watches the free space of the disk that holds the store. */
export class Space {
  private free = 0;
  private checkedAtMs = -Infinity;

  constructor(private readonly directory: string) {}

  /** What tenants may still write. */
  get availableBytes(): number {
    return Math.max(0, this.freeBytes() - HEADROOM_BYTES);
  }

  /** Call before a change that adds to the store. */
  require(bytes: number): void {
    if (this.availableBytes <= bytes) throw new Errno("ENOSPC", "the server's disk is full");
    this.free -= bytes;
  }

  /** Compaction may use the headroom, as it gives back more than it takes. */
  canCompact(bytes: number): boolean {
    return this.freeBytes() > bytes + 8 * MiB;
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
