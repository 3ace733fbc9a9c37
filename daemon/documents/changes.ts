import type { EventStore } from "../events/event-store.js";

const TYPES = [
  "file.written",
  "file.deleted",
  "exec.completed",
  "checkpoint.restored",
  "snapshot.restored",
  "namespace.deleted",
] as const;
const PAGE_EVENTS = 500;

interface SpaceChanges {
  space: string;
  paths: string[];
  deleted: boolean;
}

/** The next page of what has changed in a workspace's namespaces, as in ReadChangesResponse. */
export async function readChanges(
  store: EventStore,
  workspaceId: string,
  afterUs: number,
): Promise<{ spaces: SpaceChanges[]; positionUs: bigint; missed: boolean; more: boolean }> {
  const { lastUs, droppedUs } = await store.extentOf({ workspaceId });
  const events = await store.read({
    workspaceId,
    types: TYPES,
    afterUs,
    throughUs: lastUs,
    from: "oldest",
    limit: PAGE_EVENTS,
  });
  const spaces = new Map<string, SpaceChanges>();
  for (const { namespace: space = "", type, data } of events) {
    if (type === "exec.completed" && !data.file_events_truncated) continue;
    const changes = spaces.get(space) ?? { space, paths: [], deleted: false };
    if (type === "namespace.deleted") Object.assign(changes, { paths: [], deleted: true });
    else changes.paths.push(typeof data.path === "string" ? data.path.replace(/^workspace\/?/, "") : "");
    spaces.set(space, changes);
  }
  const more = events.length === PAGE_EVENTS;
  const positionUs = BigInt(more ? events.at(-1)!.timeUs : Math.max(afterUs, lastUs));
  return { spaces: [...spaces.values()], positionUs, missed: droppedUs > afterUs, more };
}
