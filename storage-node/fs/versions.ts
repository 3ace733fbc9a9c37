import type { Store } from "../store/store.js";
import { Volume, type Quota, type Version } from "./volume.js";

/** A volume that its user must close. */
export interface Borrowed {
  volume: Volume;
  close(): void;
}

/** A version to read at leisure, whatever becomes of the volume that it came from. It must not be changed. */
export function holdVersion(store: Store, version: Version): Borrowed {
  return { volume: new Volume(store, version), close: store.nodes.hold(version.root) };
}

/** A private volume to write in, empty or a copy of `base`, that a crash or `close` discards. */
export function openScratch(store: Store, quota: Quota, base?: Version): Borrowed {
  const id = store.ids.next();
  let isOpen = true;
  if (base) store.nodes.retain(base.root);
  const volume = new Volume(store, base, quota, ({ root }) => isOpen && store.nodes.setScratch(id, root));
  volume.edit();
  return {
    volume,
    close() {
      isOpen = false;
      store.nodes.setScratch(id, undefined);
      store.nodes.release(volume.tree.root);
    },
  };
}

/** Runs `use` on a borrowed volume, and closes it afterwards. */
export async function using<T>(borrowed: Borrowed, use: (volume: Volume) => T | Promise<T>): Promise<T> {
  try {
    return await use(borrowed.volume);
  } finally {
    borrowed.close();
  }
}
