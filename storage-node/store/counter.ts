import { readUint48, toBuffer, uint48 } from "./bytes.js";
import type { Table } from "./table.js";

/** Hands out rising numbers from 1, and never one twice among those that a commit recorded. */
export class Counter {
  private saved: number;
  last: number;

  constructor(
    private readonly meta: Table,
    private readonly name: string,
  ) {
    const stored = meta.get(name);
    this.last = this.saved = stored ? readUint48(stored.toString("latin1")) : 0;
  }

  next(): number {
    return ++this.last;
  }

  stage(): void {
    if (this.saved !== this.last) this.meta.put(this.name, toBuffer(uint48((this.saved = this.last))));
  }
}
