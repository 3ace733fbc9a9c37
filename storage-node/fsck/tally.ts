const PAGE_IDS = 1024;

/** A number for each id, 0 until set. A store can have more ids than a Map can hold. */
export class Tally {
  private readonly pages = new Map<number, Uint32Array>();

  get(id: number): number {
    return this.pages.get(Math.floor(id / PAGE_IDS))?.[id % PAGE_IDS] ?? 0;
  }

  /** Returns the new number. */
  add(id: number, amount = 1): number {
    let page = this.pages.get(Math.floor(id / PAGE_IDS));
    if (!page) this.pages.set(Math.floor(id / PAGE_IDS), (page = new Uint32Array(PAGE_IDS)));
    return (page[id % PAGE_IDS]! += amount);
  }
}
