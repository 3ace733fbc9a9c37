import { entriesByName, isEmpty, lookup } from "../fs/entries.js";
import { ROOT_INO, S_IFDIR } from "../fs/inode.js";
import { detach } from "../fs/remove.js";
import type { Namespace } from "../namespaces/namespaces.js";
import { Pacer } from "../store/pacer.js";
import { pathText, type Path } from "../fs/path.js";
import { notFound, resolve } from "./resolve.js";

/** Called once, in the same turn as the first change. */
export type OnDeleted = (path: string, isDirectory: boolean) => void;

/** Removes what is at `path`; a link, not its target. A directory goes in one step, and is then freed in slices. */
export async function deleteFile(namespace: Namespace, path: Path, onDeleted: OnDeleted): Promise<void> {
  const { volume } = namespace;
  if (path.length === 0) return emptyRoot(namespace, onDeleted);
  const { dir, entry } = resolve(volume, path, "keep");
  if (!entry) throw notFound(path);
  volume.store.atomically(() => detach(volume, dir, entry));
  onDeleted(pathText(path), entry.type === S_IFDIR);
  if (entry.type === S_IFDIR) await namespace.reap();
}

async function emptyRoot(namespace: Namespace, onDeleted: OnDeleted): Promise<void> {
  const { volume } = namespace;
  if (isEmpty(volume, ROOT_INO)) return;
  onDeleted("", true);
  const pacer = new Pacer(volume.store.closing);
  for (const { name } of entriesByName(volume, ROOT_INO)) {
    // The scan reads ahead, so a command may have changed the entry while this rested.
    const entry = lookup(volume, ROOT_INO, name);
    if (entry) volume.store.atomically(() => detach(volume, ROOT_INO, entry));
    if (pacer.due) await pacer.rest();
  }
  await namespace.reap();
}
