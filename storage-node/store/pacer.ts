const SLICE_MS = 1;

/** Cuts long work into short slices, since one thread serves every tenant: `if (pacer.due) await pacer.rest()`. */
export class Pacer {
  private sliceEndMs = performance.now() + SLICE_MS;

  constructor(private readonly signal?: AbortSignal) {}

  get due(): boolean {
    return performance.now() >= this.sliceEndMs;
  }

  /** Lets waiting requests run. Throws if the work is no longer wanted. */
  async rest(): Promise<void> {
    await new Promise(setImmediate);
    this.signal?.throwIfAborted();
    this.sliceEndMs = performance.now() + SLICE_MS;
  }
}
