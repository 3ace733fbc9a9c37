import { after, type Bytes } from "../store/bytes.js";
import type { Store } from "../store/store.js";
import { childIndex, fullness, lowerBound, type TreeNode } from "../store/node.js";

/** What a key maps to: a small value, and the block that the entry owns, or 0. */
export interface Item {
  value: Bytes;
  ref: number;
}

export interface Entry extends Item {
  key: Bytes;
}

const MERGE_BELOW = 0.25;
const SCAN_PAGE_ENTRIES = 64;

/**
 * An ordered map that is copied in constant time: a B+tree whose nodes are copied on write. A tree owns one
 * reference to its root, and `root` changes whenever that node is copied, split or dropped.
 */
export class Tree {
  constructor(
    private readonly store: Store,
    public root: number = store.nodes.create(0, [], [], []).id,
  ) {}

  get(key: Bytes): Item | undefined {
    const { nodes } = this.store;
    let node = nodes.get(this.root);
    while (node.level > 0) node = nodes.get(node.refs[childIndex(node, key)]!);
    const i = lowerBound(node.keys, key);
    return node.keys[i] === key ? { value: node.values[i]!, ref: node.refs[i]! } : undefined;
  }

  /** Up to `limit` entries from `start` up to but not including `end`. */
  range(start: Bytes, end: Bytes, limit: number): Entry[] {
    const found: Entry[] = [];
    const visit = (id: number): void => {
      const node = this.store.nodes.get(id);
      const { keys, values, refs, level } = node;
      const first = level > 0 ? childIndex(node, start) : lowerBound(keys, start);
      for (let i = first; i < keys.length && found.length < limit; i++) {
        if ((level === 0 || i > first) && keys[i]! >= end) return;
        if (level > 0) visit(refs[i]!);
        else found.push({ key: keys[i]!, value: values[i]!, ref: refs[i]! });
      }
    };
    visit(this.root);
    return found;
  }

  /** Every entry in the range, fetched in pages, so the tree may change between steps. */
  *scan(start: Bytes, end: Bytes): Generator<Entry> {
    // Pages start small, since many callers want only the first entry.
    for (let size = 4; ; size = Math.min(size * 4, SCAN_PAGE_ENTRIES)) {
      const page = this.range(start, end, size);
      yield* page;
      if (page.length < size) return;
      start = after(page.at(-1)!.key);
    }
  }

  /** Sets a key. The entry takes over the caller's reference to the block `ref`. */
  set(key: Bytes, value: Bytes, ref = 0): void {
    this.update(key, () => ({ value, ref }));
  }

  /**
   * Sets a key to what `compute` makes of its item. The leaf is this tree's alone by then, so the count of the
   * item's block tells whether anyone else can see it. If `compute` throws, the tree holds what it held.
   */
  update(key: Bytes, compute: (old: Item | undefined) => Item): void {
    const { nodes } = this.store;
    const root = nodes.own(this.root);
    this.root = root.id;
    const right = this.insert(root, key, compute);
    if (right)
      this.root = nodes.create(root.level + 1, ["", right.keys[0]!], ["", ""], [root.id, right.id]).id;
  }

  delete(key: Bytes): void {
    this.deleteRange(key, after(key));
  }

  /** Takes logarithmic time: subtrees wholly inside the range are left to the collector. */
  deleteRange(start: Bytes, end: Bytes): void {
    if (this.range(start, end, 1).length === 0) return;
    const { nodes } = this.store;
    let root = nodes.own(this.root);
    this.root = root.id;
    this.remove(root, start, end);
    while (root.level > 0 && root.refs.length === 1) {
      nodes.discard(root.id);
      this.root = (root = nodes.own(root.refs[0]!)).id;
    }
    if (root.refs.length === 0) root.level = 0;
  }

  /** Returns the new right sibling, if the node had to be split. */
  private insert(node: TreeNode, key: Bytes, compute: (old: Item | undefined) => Item): TreeNode | undefined {
    const { nodes, blocks } = this.store;
    let i: number;
    if (node.level > 0) {
      i = childIndex(node, key);
      const right = this.insert(this.ownChild(node, i), key, compute);
      if (!right) return undefined;
      insertAt(node, ++i, right.keys[0]!, { value: "", ref: right.id });
    } else if (node.keys[(i = lowerBound(node.keys, key))] === key) {
      const old = { value: node.values[i]!, ref: node.refs[i]! };
      const item = compute(old);
      node.values[i] = item.value;
      node.refs[i] = item.ref;
      if (old.ref && old.ref !== item.ref) blocks.release(old.ref);
      if (item.value.length <= old.value.length) return void nodes.changed(node);
    } else {
      insertAt(node, i, key, compute(undefined));
    }
    nodes.changed(node);
    if (fullness(node) <= 1) return undefined;
    // Keys mostly arrive in rising order, and splitting at the newest then leaves full nodes behind.
    const at = i === node.keys.length - 1 ? i : node.keys.length >> 1;
    return nodes.create(node.level, node.keys.splice(at), node.values.splice(at), node.refs.splice(at));
  }

  private remove(node: TreeNode, start: Bytes, end: Bytes): void {
    if (node.level === 0) return this.drop(node, lowerBound(node.keys, start), lowerBound(node.keys, end));
    const first = childIndex(node, start);
    const last = childIndex(node, end);
    if (last > first + 1) this.drop(node, first + 1, last);
    const edges = last > first ? [first + 1, first] : [first];
    for (const i of edges) this.remove(this.ownChild(node, i), start, end);
    for (const i of edges) this.rebalance(node, i);
  }

  /** Removes child `i` if it is empty, or merges it with a neighbour if it is small and the two fit. */
  private rebalance(parent: TreeNode, i: number): void {
    const { nodes } = this.store;
    const child = nodes.get(parent.refs[i]!);
    if (child.keys.length === 0) return this.drop(parent, i, i + 1);
    const neighbour = i > 0 ? i - 1 : i + 1;
    if (fullness(child) >= MERGE_BELOW || neighbour >= parent.refs.length) return;
    const other = nodes.get(parent.refs[neighbour]!);
    // An empty neighbour is the range's other edge, and is about to go.
    if (other.keys.length === 0 || fullness(child) + fullness(other) > 1 - MERGE_BELOW) return;
    const at = Math.max(i, neighbour);
    const [left, right] = [this.ownChild(parent, at - 1), this.ownChild(parent, at)];
    if (right.level > 0) right.keys[0] = parent.keys[at]!;
    left.keys.push(...right.keys);
    left.values.push(...right.values);
    left.refs.push(...right.refs);
    nodes.changed(left);
    nodes.discard(right.id);
    removeAt(parent, at, at + 1);
    nodes.changed(parent);
  }

  private drop(node: TreeNode, start: number, end: number): void {
    this.store.nodes.releaseRefs(node, start, end);
    removeAt(node, start, end);
    this.store.nodes.changed(node);
  }

  private ownChild(parent: TreeNode, i: number): TreeNode {
    const child = this.store.nodes.own(parent.refs[i]!);
    if (child.id !== parent.refs[i]) {
      parent.refs[i] = child.id;
      this.store.nodes.changed(parent);
    }
    return child;
  }
}

function insertAt(node: TreeNode, i: number, key: Bytes, { value, ref }: Item): void {
  node.keys.splice(i, 0, key);
  node.values.splice(i, 0, value);
  node.refs.splice(i, 0, ref);
}

function removeAt(node: TreeNode, start: number, end: number): void {
  for (const column of [node.keys, node.values, node.refs]) column.splice(start, end - start);
}
