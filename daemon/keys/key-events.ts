import type { Actor, Happening, Report } from "../../proto/wire/events.js";
import { nowUs } from "../../proto/wire/microseconds.js";
import type { KeyRecord } from "./key-store.js";

/** These events belong to no namespace, so that a locked key learns of no other key. */
export function reportOf(workspaceId: string, actor: Actor | undefined, ...happenings: Happening[]): Report {
  return { workspaceId, actor, timeUs: nowUs(), happenings };
}

export function keyCreated({ id, name, scope, namespace }: KeyRecord): Happening {
  return { type: "key.created", data: { key_id: id, name, scope, namespace: namespace ?? null } };
}

export function keyRevoked(key: KeyRecord, reason: "revoked" | "expired"): Happening {
  return { type: "key.revoked", data: { ...keyCreated(key).data, reason } };
}
