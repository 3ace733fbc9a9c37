import { toBuffer, uint48, UINT48_BYTES } from "./bytes.js";
import type { Table } from "./table.js";

/** Reference counts of nodes and blocks. Most have one owner, so only higher counts are stored. */
export class Refs {
  constructor(private readonly table: Table) {}

  count(id: number): number {
    return this.table.get(uint48(id))?.readUIntBE(0, UINT48_BYTES) ?? 1;
  }

  increment(id: number): void {
    this.table.put(uint48(id), toBuffer(uint48(this.count(id) + 1)));
  }

  /** Returns whether that was the last reference. */
  decrement(id: number): boolean {
    const left = this.count(id) - 1;
    if (left === 1) this.table.delete(uint48(id));
    else if (left > 1) this.table.put(uint48(id), toBuffer(uint48(left)));
    return left === 0;
  }
}
