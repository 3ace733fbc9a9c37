import { fromText, type Bytes } from "../store/bytes.js";
import { Errno } from "../store/errno.js";
import type { Exported } from "../views/driver.js";
import type { Node } from "../views/node.js";
import { lookup } from "../views/operations.js";
import type { View } from "../views/view.js";

export interface Target {
  view: View;
  node: Node;
}

/** libfuse keeps an open file that is unlinked by renaming it to this. */
const HIDDEN_NAME = /\/\.fuse_hidden[0-9a-f]{16}$/;

/** Turns libfuse's paths and file handles into nodes. */
export class Paths {
  private readonly handles = new Map<number, Target>();
  private lastHandle = 0;
  /** The files that libfuse believes it has hidden, by name. To the core they are orphans. */
  private readonly hidden = new Map<string, Target>();

  constructor(private readonly exported: Exported) {}

  /** The directory and the last name of a path. Directly in the mount's root, nothing can be changed. */
  parent(path: string): Target & { name: Bytes } {
    const cut = path.lastIndexOf("/");
    if (cut === 0) throw new Errno("EACCES");
    return { ...this.resolve(path.slice(0, cut)), name: nameOf(path.slice(cut + 1)) };
  }

  resolve(path: string): Target {
    const hidden = this.hidden.get(hiddenNameIn(path));
    if (hidden) return hidden;
    const [, top = "", ...names] = path.split("/");
    const root = this.exported.root(top);
    if (!root) throw new Errno("ENOENT");
    let { node } = root;
    for (const name of names) {
      const found = lookup(root.view, node, nameOf(name));
      if (!found) throw new Errno("ENOENT");
      node = found.node;
    }
    return { view: root.view, node };
  }

  open(target: Target): number {
    do this.lastHandle = (this.lastHandle % (2 ** 31 - 1)) + 1;
    while (this.handles.has(this.lastHandle));
    target.view.remember(target.node);
    this.handles.set(this.lastHandle, target);
    return this.lastHandle;
  }

  handle(handle: number): Target {
    const target = this.handles.get(handle);
    if (!target || !this.exported.view(target.view.id)) throw new Errno("ESTALE");
    return target;
  }

  release(handle: number): void {
    const target = this.handles.get(handle);
    this.handles.delete(handle);
    if (!target) return;
    const { view, node } = target;
    if (this.exported.view(view.id)) view.act(0, node, () => view.forget(node, 1));
    for (const [name, hidden] of this.hidden) {
      if (hidden.view === view && hidden.node === node && !view.holds(node)) this.hidden.delete(name);
    }
  }

  /** Returns whether `path` is a name that libfuse hides files under, and if so keeps `target` there. */
  hide(path: string, target: Target): boolean {
    const name = hiddenNameIn(path);
    if (name === "" || !target.view.holds(target.node)) return false;
    this.hidden.set(name, target);
    return true;
  }

  /** Returns whether `path` was a hidden file. */
  unhide(path: string): boolean {
    return this.hidden.delete(hiddenNameIn(path));
  }
}

/** The binding has turned bytes that are not UTF-8 into U+FFFD, so two names could become one. */
function nameOf(text: string): Bytes {
  if (text.includes("\uFFFD")) throw new Errno("EILSEQ");
  return fromText(text);
}

function hiddenNameIn(path: string): string {
  return HIDDEN_NAME.exec(path)?.[0] ?? "";
}
