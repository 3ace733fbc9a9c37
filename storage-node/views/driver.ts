import type { Bytes } from "../store/bytes.js";
import type { Node } from "./node.js";
import type { View } from "./view.js";

/** What a mount shows. If there is a view with id 0, it is the whole mount; otherwise the root names views. */
export interface Exported {
  view(id: number): View | undefined;
  /** Resolves a name in the mount's root. */
  root(name: Bytes): { view: View; node: Node } | undefined;
}

/** What a driver offers for making the kernel forget things. None of it blocks the thread that answers. */
export interface KernelCache {
  /** `wasAbsent`: the kernel can only have cached that there is no such name. */
  forgetEntry(viewId: number, dir: Node, name: Bytes, wasAbsent: boolean): Promise<void>;
  /** Its attributes, and its pages or listing. */
  forgetNode(viewId: number, node: Node): Promise<void>;
  /** Answers the requests that the kernel has queued by now. */
  drain(): void;
}

export interface Driver extends KernelCache {
  /** `onLost` is called if the mount ends by any way but `unmount`. */
  mount(exported: Exported, onLost: (error: Error) => void): Promise<void>;
  unmount(): Promise<void>;
}
