import type { JsonObject } from "@bufbuild/protobuf";
import type { EventType } from "./event-types.js";

/** The key with which something was done. */
export interface Actor {
  keyId: string;
  keyName: string;
}

/** What happened. `data` is as the API shows it. */
export interface Happening {
  type: EventType;
  data: JsonObject;
}

/** Events on their way into a workspace's log, which gives each its id and its final time. */
export interface Report {
  workspaceId: string;
  namespace?: string;
  /** The long-lived sandbox whose webhook gets them too. */
  sandboxId?: string;
  /** Absent for what the server or its operator did. */
  actor?: Actor;
  timeUs: number;
  happenings: Happening[];
}

export interface LoggedEvent extends Happening, Omit<Report, "happenings"> {
  id: string;
}

/** An event as Trove's feed, stream and webhooks show it. */
export interface Envelope {
  id: string;
  type: string;
  api_version: string;
  workspace_id: string;
  namespace: string | null;
  created_at: string;
  actor: { key_id: string; key_name: string } | null;
  data: JsonObject;
}

const API_VERSION = "2025-01-01";

export function envelopeOf({ id, type, workspaceId, namespace, timeUs, actor, data }: LoggedEvent): Envelope {
  return {
    id,
    type,
    api_version: API_VERSION,
    workspace_id: workspaceId,
    namespace: namespace ?? null,
    created_at: isoMicroseconds(timeUs),
    actor: actor ? { key_id: actor.keyId, key_name: actor.keyName } : null,
    data,
  };
}

export function isoMicroseconds(timeUs: number): string {
  const milliseconds = new Date(Math.floor(timeUs / 1000)).toISOString().slice(0, -1);
  return `${milliseconds}${`${timeUs % 1000}`.padStart(3, "0")}Z`;
}
