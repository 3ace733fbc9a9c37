import { Errno } from "./errno.js";
import { Pacer } from "./pacer.js";
import type { Store } from "./store.js";

/** Lets a run of deletions finish first, so that blocks about to die are not moved. */
const DELAY_MS = 500;
const READER_DELAY_MS = 5000;
const REMOVED_AT_ONCE = 16;

/** Gives space back in the background: frees the nodes that nothing refers to, and rewrites sparse chunks. */
export class Collector {
  private timer?: NodeJS.Timeout;
  private running: Promise<void> = Promise.resolve();
  private reviewedAll = false;

  constructor(private readonly store: Store) {}

  schedule(delayMs = DELAY_MS): void {
    if (!this.store.closing.aborted) this.timer ??= setTimeout(() => void this.collect(), delayMs).unref();
  }

  /** Collects all that is garbage by now. */
  collect(): Promise<void> {
    return (this.running = this.running.then(() =>
      this.pass(new Pacer(this.store.closing)).catch((error: unknown) => {
        if (!this.store.closing.aborted) this.store.fail(error);
      }),
    ));
  }

  async stop(): Promise<void> {
    clearTimeout(this.timer);
    await this.running;
  }

  private async pass(pacer: Pacer): Promise<void> {
    const { nodes, chunks, db } = this.store;
    clearTimeout(this.timer);
    this.timer = undefined;
    for (const step = nodes.freeGarbage(); !step.next().done;) {
      if (db.backlogged) await db.sync();
      if (pacer.due) await pacer.rest();
    }
    for (const chunk of this.reviewedAll ? [] : chunks.all()) {
      chunks.review(chunk);
      if (pacer.due) await pacer.rest();
    }
    this.reviewedAll = true;
    await this.compact(pacer);
  }

  private async compact(pacer: Pacer): Promise<void> {
    const { chunks } = this.store;
    const live = (chunk: number): number => chunks.useOf(chunk)?.live ?? 0;
    const sparse = [...chunks.sparse].sort((a, b) => live(a) - live(b));
    for (const chunk of sparse) chunks.finish(chunk);
    // The emptiest go first: on a full disk, they make the room in which to rewrite the others.
    const emptied: number[] = [];
    for (const chunk of sparse) {
      const isFull = live(chunk) > 0 && emptied.length >= REMOVED_AT_ONCE;
      if (isFull || !this.store.space.canCompact(live(chunk))) await this.remove(emptied.splice(0));
      if (await this.evacuate(chunk, pacer)) emptied.push(chunk);
      else chunks.sparse.delete(chunk);
    }
    await this.remove(emptied);
  }

  private async remove(emptied: number[]): Promise<void> {
    const { chunks, db } = this.store;
    if (emptied.length === 0) return;
    await db.sync();
    if (db.outsiders > 0) return this.schedule(READER_DELAY_MS);
    for (const chunk of emptied) await chunks.remove(chunk);
  }

  /** Returns whether the chunk is now empty. One with a damaged block is kept, for the operator to look at. */
  private async evacuate(chunk: number, pacer: Pacer): Promise<boolean> {
    const { blocks, chunks, space } = this.store;
    const live = chunks.useOf(chunk)?.live ?? 0;
    if (live > 0 && !space.canCompact(live)) return false;
    for (const id of blocks.inChunk(chunk)) {
      try {
        blocks.relocate(id);
      } catch (error) {
        if (!(error instanceof Errno)) throw error;
      }
      if (pacer.due) await pacer.rest();
    }
    return !chunks.useOf(chunk)?.live;
  }
}
