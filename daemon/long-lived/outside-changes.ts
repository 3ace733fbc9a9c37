import { posix } from "node:path";
import type { Happening } from "../../proto/wire/events.js";
import type { EventStore, Scope } from "../events/event-store.js";
import { follow } from "../events/follow.js";
import { WORKSPACE } from "../sandbox/bubblewrap.js";
import { fileModified } from "./happenings.js";
import type { Runtime } from "./runtime.js";

const TYPES = ["file.written", "file.deleted", "checkpoint.restored", "snapshot.restored"] as const;
const DIRECTORIES_MAX = 1000;

const isWithin = (path: string, directory: string): boolean => `${path}/`.startsWith(`${directory}/`);

/** The kernel's watches miss what the file API does to a namespace, so those changes are taken from the log. */
export async function watchOutsideChanges(
  runtime: Runtime,
  watchDir: string,
  {
    events,
    scope,
    log,
  }: { events: EventStore; scope: Scope; log: (...happenings: Happening[]) => Promise<unknown> },
): Promise<void> {
  if (!isWithin(watchDir, WORKSPACE)) return;
  const watched = new Set<string>();
  for await (const batch of follow(events, { ...scope, types: TYPES }, runtime.signal)) {
    const happenings: Happening[] = [];
    let isStale = false;
    for (const { type, data } of batch.events) {
      const path = typeof data.path === "string" ? posix.resolve("/", data.path) : WORKSPACE;
      if (data.source === "exec" || !(isWithin(path, watchDir) || isWithin(watchDir, path))) continue;
      if (type.startsWith("file."))
        happenings.push(fileModified({ kind: type === "file.written" ? "write" : "remove", path }));
      if (type !== "file.written" || watched.size >= DIRECTORIES_MAX) watched.clear();
      isStale ||= !watched.has(posix.dirname(path));
      watched.add(posix.dirname(path));
    }
    // A frozen agent does it when it wakes.
    if (isStale) await runtime.agent.call("watchAgain", {}, AbortSignal.timeout(1000)).catch(() => {});
    if (happenings.length > 0) await log(...happenings);
  }
}
