import { Errno } from "../store/errno.js";

/** A plain filesystem to compare the core with: objects that point at each other, and copies made in full. */
export class Model {
  constructor(public root = { type: "dir", mode: 0o755, xattrs: new Map(), children: new Map() }) {}

  copy() {
    return new Model(structuredClone(this.root));
  }

  at(path: string[]) {
    return path.reduce(
      (node, name) => node.children?.get(name) ?? fail(node.children ? "ENOENT" : "ENOTDIR"),
      this.root,
    );
  }

  /** The entries of the directory that holds `path`, and its last name. */
  private slot(path: string[]) {
    return [this.at(path.slice(0, -1)).children ?? fail("ENOTDIR"), path.at(-1)];
  }

  add(path, node) {
    const [children, name] = this.slot(path);
    if (children.has(name)) fail("EEXIST");
    children.set(name, node);
  }

  create(path, type, fields) {
    const content = type === "dir" ? { children: new Map() } : { data: new Uint8Array() };
    this.add(path, { type, mode: 0o700, xattrs: new Map(), ...content, ...fields });
  }

  link(from, to) {
    const node = this.at(from);
    this.slot(to);
    this.add(to, node.children ? fail("EPERM") : node);
  }

  remove(path, kind: "unlink" | "rmdir" | "any") {
    const node = this.at(path);
    if (kind === "unlink" && node.children) fail("EISDIR");
    if (kind === "rmdir" && node.children?.size !== 0) fail(node.children ? "ENOTEMPTY" : "ENOTDIR");
    const [children, name] = this.slot(path);
    children.delete(name);
  }

  rename(from, to, flags: "none" | "noreplace" | "exchange") {
    const [[sources, sourceName], [targets, targetName]] = [this.slot(from), this.slot(to)];
    const [source, target] = [sources.get(sourceName) ?? fail("ENOENT"), targets.get(targetName)];
    const isInside = (inner, outer) =>
      inner.length > outer.length && outer.every((name, i) => name === inner[i]);
    if (target && flags === "noreplace") fail("EEXIST");
    if (!target && flags === "exchange") fail("ENOENT");
    if (source === target) return;
    if (isInside(to, from) || (flags === "exchange" && isInside(from, to))) fail("EINVAL");
    if (target && flags === "none") {
      if (!target.children !== !source.children) fail(source.children ? "ENOTDIR" : "EISDIR");
      if (target.children?.size) fail("ENOTEMPTY");
    }
    if (flags === "exchange") sources.set(sourceName, target);
    else sources.delete(sourceName);
    targets.set(targetName, source);
  }

  /** Gives a file the size `size`, then lets `edit` change its bytes. */
  edit(path, size: (old: number) => number, edit?: (data: Uint8Array) => void) {
    const node = this.at(path);
    if (node.type !== "file") fail(node.children ? "EISDIR" : "EINVAL");
    const data = new Uint8Array(size(node.data.length));
    data.set(node.data.subarray(0, data.length));
    edit?.(data);
    node.data = data;
  }

  /** Every node by path, depth first in byte order. */
  *walk(node = this.root, path: string[] = []) {
    yield [path, node];
    for (const name of [...(node.children?.keys() ?? [])].sort())
      yield* this.walk(node.children.get(name), [...path, name]);
  }
}

export function fail(code): never {
  throw new Errno(code);
}
