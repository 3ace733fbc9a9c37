const MAX_WARM = 16;
const MAX_WARM_PER_NAMESPACE = 4;
/** Well under the five minutes for which the storage node keeps an unused view. */
const IDLE_MS = 30_000;

interface Entry<T> {
  key: string;
  /** Undefined if it did not start. */
  item: Promise<T | undefined>;
  expiry: NodeJS.Timeout;
}

/** Single-use things that were started ahead of time, each for one namespace. The oldest makes room. */
export class WarmPool<T> {
  private readonly entries = new Set<Entry<T>>();

  constructor(private readonly discard: (item: T) => void) {}

  /** Starts one more, unless the namespace has enough. A failure is left for the next cold start to report. */
  add(key: string, start: () => Promise<T>): void {
    if (this.entriesOf(key).length >= MAX_WARM_PER_NAMESPACE) return;
    const [oldest] = this.entries;
    if (oldest && this.entries.size >= MAX_WARM) this.evict(oldest);
    const expiry = setTimeout(() => this.evict(entry), IDLE_MS).unref();
    const entry: Entry<T> = { key, item: start().catch(() => undefined), expiry };
    this.entries.add(entry);
  }

  /** The namespace's oldest, which may still be starting. */
  async take(key: string): Promise<T | undefined> {
    const [entry] = this.entriesOf(key);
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
