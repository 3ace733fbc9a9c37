import { readUint48, toBuffer, uint48, type Bytes } from "./bytes.js";
import { Errno } from "./errno.js";
import type { Store } from "./store.js";
import { decodeNode, encodeNode, type TreeNode } from "./node.js";

/** The cache holds between one and two generations of this many nodes, at about 8 KB each. */
const GENERATION_NODES = 2048;
const NODE_BYTES = 4096;
const NOTHING = Buffer.alloc(0);

/**
 * The nodes of all trees: their cache, their sharing and their end. Trees share whole subtrees, and a count says
 * how many parents and roots refer to a node. Whoever changes a shared node copies it first, and only then do its
 * children become shared too, so sharing a tree of any size costs one increment.
 */
export class Nodes {
  private young = new Map<number, TreeNode>();
  private old = new Map<number, TreeNode>();
  private readonly dirty = new Map<number, TreeNode>();
  private readonly holds = new Map<number, number>();
  /** The garbage table's keys, less those that are held. */
  private readonly garbage = new Set<number>();

  constructor(private readonly store: Store) {}

  recover(): void {
    const { scratch, garbage } = this.store.db.tables;
    for (const key of garbage.scan()) this.garbage.add(readUint48(key));
    for (const key of scratch.scan()) {
      this.release(readUint48(scratch.get(key)!.toString("latin1")));
      scratch.delete(key);
    }
  }

  get(id: number): TreeNode {
    let node = this.young.get(id);
    if (node) return node;
    node = this.dirty.get(id) ?? this.old.get(id) ?? this.load(id);
    this.remember(node);
    return node;
  }

  create(level: number, keys: Bytes[], values: Bytes[], refs: number[]): TreeNode {
    const node = { id: this.store.ids.next(), level, keys, values, refs, exclusive: true };
    this.remember(node);
    this.changed(node);
    return node;
  }

  changed(node: TreeNode): void {
    this.store.db.wrote(this.dirty.has(node.id) ? 0 : NODE_BYTES);
    this.dirty.set(node.id, node);
  }

  /** Trades the caller's reference to a node for one that it may change: the node itself, or a copy. */
  own(id: number): TreeNode {
    const node = this.get(id);
    node.exclusive ||= !this.holds.has(id) && this.store.refs.count(id) === 1;
    if (node.exclusive) return node;
    for (const ref of node.refs) {
      if (node.level > 0) this.retain(ref);
      else if (ref) this.store.blocks.retain(ref);
    }
    this.release(id);
    return this.create(node.level, [...node.keys], [...node.values], [...node.refs]);
  }

  retain(id: number): void {
    const { garbage } = this.store.db.tables;
    this.markShared(id);
    if (this.holds.has(id) && garbage.get(uint48(id))) garbage.delete(uint48(id));
    else this.store.refs.increment(id);
  }

  release(id: number): void {
    if (!this.store.refs.decrement(id)) return;
    this.store.db.tables.garbage.put(uint48(id), NOTHING);
    if (!this.holds.has(id)) this.enqueue(id);
  }

  /**
   * Keeps a tree as it is until the returned function is called. A hold is a reference that lives in memory
   * alone, so a reader writes nothing to the disk and a crash leaks nothing.
   */
  hold(root: number): () => void {
    this.markShared(root);
    this.holds.set(root, (this.holds.get(root) ?? 0) + 1);
    return () => {
      const left = this.holds.get(root)! - 1;
      if (left > 0) return void this.holds.set(root, left);
      this.holds.delete(root);
      if (this.store.db.tables.garbage.get(uint48(root))) this.enqueue(root);
    };
  }

  /** Records the root of a tree under construction, so that the next start frees it after a crash. */
  setScratch(id: number, root: number | undefined): void {
    const { scratch } = this.store.db.tables;
    if (root === undefined) scratch.delete(uint48(id));
    else scratch.put(uint48(id), toBuffer(uint48(root)));
  }

  /** Lets go of what entries `start` to `end` of a node refer to. */
  releaseRefs(node: TreeNode, start: number, end: number): void {
    for (const ref of node.refs.slice(start, end)) {
      if (node.level > 0) this.release(ref);
      else if (ref) this.store.blocks.release(ref);
    }
  }

  /** Deletes an exclusive node whose references have moved elsewhere. */
  discard(id: number): void {
    for (const cache of [this.young, this.old, this.dirty]) cache.delete(id);
    this.store.db.tables.nodes.delete(uint48(id));
  }

  /** Frees one node with each step, until no garbage is left. */
  *freeGarbage(): Generator<void> {
    for (const id of this.garbage) {
      this.garbage.delete(id);
      try {
        const node = this.get(id);
        this.releaseRefs(node, 0, node.refs.length);
      } catch (error) {
        // What a damaged node referred to cannot be known, and stays allocated.
        if (!(error instanceof Errno)) throw error;
      }
      this.discard(id);
      this.store.db.tables.garbage.delete(uint48(id));
      yield;
    }
  }

  stage(): void {
    for (const [id, node] of this.dirty) this.store.db.tables.nodes.put(uint48(id), encodeNode(node));
    this.dirty.clear();
  }

  private enqueue(id: number): void {
    this.garbage.add(id);
    this.store.collector.schedule();
  }

  private markShared(id: number): void {
    const node = this.young.get(id) ?? this.dirty.get(id) ?? this.old.get(id);
    if (node) node.exclusive = false;
  }

  private remember(node: TreeNode): void {
    if (this.young.size >= GENERATION_NODES)
      [this.old, this.young] = [this.young, new Map<number, TreeNode>()];
    this.young.set(node.id, node);
  }

  private load(id: number): TreeNode {
    const record = this.store.db.tables.nodes.get(uint48(id));
    const node = record && decodeNode(id, record);
    if (node) return node;
    this.store.log.error({ node: id }, "damaged node");
    throw new Errno("EIO", "stored metadata is damaged");
  }
}
