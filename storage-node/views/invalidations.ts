import type { Bytes } from "../store/bytes.js";
import type { KernelCache } from "./driver.js";
import type { Node } from "./node.js";

/** One view's notices to the kernel. They go one at a time, so a busy directory delays only its own tenant. */
export class Invalidations {
  private entries = new Map<string, { dir: Node; name: Bytes; wasAbsent: boolean }>();
  private nodes = new Set<Node>();
  private sending: Promise<void> = Promise.resolve();
  private isScheduled = false;

  constructor(
    private readonly cache: KernelCache,
    private readonly viewId: number,
  ) {}

  entry(dir: Node, name: Bytes, wasAbsent: boolean): void {
    const key = `${dir}/${name}`;
    this.entries.set(key, { dir, name, wasAbsent: wasAbsent && (this.entries.get(key)?.wasAbsent ?? true) });
    this.schedule();
  }

  node(node: Node): void {
    this.nodes.add(node);
    this.schedule();
  }

  /** Resolves when the kernel has taken every notice queued so far. */
  settled(): Promise<void> {
    return this.sending;
  }

  private schedule(): void {
    if (this.isScheduled) return;
    this.isScheduled = true;
    this.sending = this.sending.then(() => this.send());
  }

  private async send(): Promise<void> {
    const { entries, nodes, cache, viewId } = this;
    this.entries = new Map();
    this.nodes = new Set();
    this.isScheduled = false;
    for (const { dir, name, wasAbsent } of entries.values())
      await cache.forgetEntry(viewId, dir, name, wasAbsent);
    for (const node of nodes) await cache.forgetNode(viewId, node);
    // The kernel answers by releasing inodes, which frees the files that lost their last name.
    cache.drain();
  }
}
