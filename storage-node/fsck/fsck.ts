import { unreportedCommands } from "../events/unreported.js";
import { NO_QUOTA, Volume } from "../fs/volume.js";
import { Checkpoints } from "../history/checkpoints.js";
import { Namespaces } from "../namespaces/namespaces.js";
import { Aside } from "../shipping/aside.js";
import { Holdings } from "../shipping/holdings.js";
import type { Store } from "../store/store.js";
import { checkStore, readable, type Report } from "./check-store.js";
import { checkVolume } from "./check-volume.js";

export interface Checked {
  namespaces: number;
  checkpoints: number;
  nodes: number;
  blocks: number;
}

/**
 * Reads the whole store, and reports each thing that is wrong. It never yields to the event loop, which keeps it in
 * one LMDB read transaction, so a server that holds the store for it may be running meanwhile.
 */
export function fsck(store: Store, report: Report): Checked {
  const namespaces = [...new Namespaces(store, NO_QUOTA).list({ workspaceId: "", name: "" })];
  const roots = namespaces.map(({ version }) => version.root);
  for (const [, { version }] of new Checkpoints(store).records.scan()) roots.push(version.root);
  const checkpoints = roots.length - namespaces.length;
  for (const [, { before }] of unreportedCommands(store).scan()) roots.push(before.root);
  for (const [, { versions }] of new Holdings(store).records.scan())
    for (const { root } of Object.values(versions)) roots.push(root);
  for (const root of new Aside(store).roots()) roots.push(root);

  const { nodes, blocks, damaged } = checkStore(store, roots, report);

  for (const id of damaged) {
    const place = store.blocks.placeOf(id);
    report(`block ${id} is missing or damaged${place ? ` in ${store.chunks.pathOf(place.chunk)}` : ""}`);
  }
  // A checkpoint was once live and has not changed since, which the checksums show, so its files need no check.
  for (const { workspaceId, name, version } of namespaces) {
    const about = (problem: string): void => report(`namespace ${workspaceId}/${name}: ${problem}`);
    const isRead = readable(() => (checkVolume(new Volume(store, version), damaged, about), true));
    if (!isRead) about("its metadata is damaged");
  }
  return { namespaces: namespaces.length, checkpoints, nodes, blocks };
}
