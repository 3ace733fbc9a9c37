/** Lets work run, in the order in which it came, while the weights of what runs add up to no more than a capacity. */
export class Slots {
  private readonly waiting: { weight: number; start: () => void }[] = [];

  constructor(private free: number) {}

  async with<T>(weight: number, work: () => Promise<T>): Promise<T> {
    await new Promise<void>((start) => {
      this.waiting.push({ weight, start });
      this.admit();
    });
    try {
      return await work();
    } finally {
      this.free += weight;
      this.admit();
    }
  }

  private admit(): void {
    for (let next; (next = this.waiting[0]) && next.weight <= this.free; this.waiting.shift()) {
      this.free -= next.weight;
      next.start();
    }
  }
}
