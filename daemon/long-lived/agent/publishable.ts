/** Protobuf refuses to read much deeper, so one event could otherwise make its workspace's log unreadable. */
const DEPTH_MAX = 20;

/** The agent asks this to answer the caller, and the daemon because it cannot trust the agent. */
export function isPublishable(eventId: unknown, payload: unknown): eventId is string {
  return typeof eventId === "string" && /^[!-~]{1,128}$/.test(eventId) && isShallow(payload, DEPTH_MAX);
}

function isShallow(value: unknown, depth: number): boolean {
  if (typeof value !== "object" || value === null) return true;
  return depth > 0 && Object.values(value).every((member) => isShallow(member, depth - 1));
}
