/** Past this many, the bucket that was made first is forgotten, which at worst fills it early. */
const MAX_BUCKETS = 50_000;

interface Bucket {
  tokens: number;
  atMs: number;
}

/** Token buckets by name, each of which starts full. */
export class Buckets {
  private readonly buckets = new Map<string, Bucket>();

  constructor(
    readonly perSecond: number,
    private readonly burst: number,
    private readonly nowMs = (): number => performance.now(),
  ) {}

  has(name: string): boolean {
    return this.buckets.has(name);
  }

  /** False if the bucket is empty. It then has a token again within a second. */
  take(name: string): boolean {
    const bucket = this.refilled(name);
    if (bucket.tokens < 1) return false;
    bucket.tokens--;
    return true;
  }

  giveBack(name: string): void {
    this.refilled(name).tokens++;
  }

  private refilled(name: string): Bucket {
    const atMs = this.nowMs();
    let bucket = this.buckets.get(name);
    if (!bucket) {
      if (this.buckets.size >= MAX_BUCKETS) this.buckets.delete(this.buckets.keys().next().value!);
      this.buckets.set(name, (bucket = { tokens: this.burst, atMs }));
    }
    bucket.tokens = Math.min(this.burst, bucket.tokens + ((atMs - bucket.atMs) * this.perSecond) / 1000);
    bucket.atMs = atMs;
    return bucket;
  }
}
