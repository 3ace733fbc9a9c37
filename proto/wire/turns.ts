/** Runs the work for each name one piece at a time, in order. */
export class Turns {
  private readonly last = new Map<string, Promise<unknown>>();

  take<T>(name: string, work: () => Promise<T> | T): Promise<T> {
    const done = (this.last.get(name) ?? Promise.resolve()).then(work);
    const leave = (): unknown => this.last.get(name) === over && this.last.delete(name);
    const over: Promise<unknown> = done.then(leave, leave);
    this.last.set(name, over);
    return done;
  }

  /** Resolves when all work that was given so far is over. */
  async idle(): Promise<void> {
    await Promise.all(this.last.values());
  }
}
