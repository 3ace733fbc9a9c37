export interface PoolLimits {
  max: number;
  maxPerKey: number;
  idleMs: number;
}

interface Entry<T> {
  key: string;
  /** Undefined if it did not start. */
  item: Promise<T | undefined>;
  expiry: NodeJS.Timeout;
}

/** Things that were started ahead of time, each for one key. The oldest makes room. */
export class WarmPool<T> {
  private readonly entries = new Set<Entry<T>>();

  constructor(
    private readonly limits: PoolLimits,
    private readonly discard: (item: T) => void,
  ) {}

  /** Starts one more. False if the key has enough. A failure is left for the next cold start to report. */
  add(key: string, start: () => Promise<T>): boolean {
    if (this.entriesOf(key).length >= this.limits.maxPerKey) return false;
    const [oldest] = this.entries;
    if (oldest && this.entries.size >= this.limits.max) this.evict(oldest);
    const expiry = setTimeout(() => this.evict(entry), this.limits.idleMs).unref();
    const entry: Entry<T> = { key, item: start().catch(() => undefined), expiry };
    this.entries.add(entry);
    return true;
  }

  /** It may still be starting. The oldest is the likeliest to be ready; taking the newest lets a surplus expire. */
  async take(key: string, which: "oldest" | "newest" = "oldest"): Promise<T | undefined> {
    const entry = this.entriesOf(key).at(which === "oldest" ? 0 : -1);
    return entry && this.remove(entry);
  }

  clear(key: string): void {
    for (const entry of this.entriesOf(key)) this.evict(entry);
  }

  clearAll(): void {
    for (const entry of this.entries) this.evict(entry);
  }

  private entriesOf(key: string): Entry<T>[] {
    return [...this.entries].filter((entry) => entry.key === key);
  }

  private remove(entry: Entry<T>): Promise<T | undefined> {
    clearTimeout(entry.expiry);
    this.entries.delete(entry);
    return entry.item;
  }

  private evict(entry: Entry<T>): void {
    void this.remove(entry).then((item) => item && this.discard(item));
  }
}
