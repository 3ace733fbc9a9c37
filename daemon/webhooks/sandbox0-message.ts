import { createHmac, hash } from "node:crypto";
import { isoMicroseconds, type LoggedEvent } from "../../proto/wire/events.js";
import type { Message } from "./poster.js";

/** A sandbox's event as Sandbox0 delivers it. Without a secret it has no signature. */
export function sandbox0Message(event: LoggedEvent, secret: string): Message {
  const { type, data, sandboxId, workspaceId, timeUs } = event;
  const body = JSON.stringify({
    event_id: idOf(event),
    event_type: type,
    timestamp: isoMicroseconds(timeUs),
    sandbox_id: sandboxId,
    team_id: workspaceId,
    payload: type === "agent.event" ? data.payload : data,
  });
  if (secret === "") return { body, headers: {} };
  return {
    body,
    headers: { "X-Sandbox0-Signature": createHmac("sha256", secret).update(body).digest("hex") },
  };
}

/** The same at each attempt. */
function idOf({ id, type, data, sandboxId }: LoggedEvent): unknown {
  if (type === "agent.event") return data.event_id;
  if (type === "sandbox.deleted") return `evt_sandbox_deleted_${sandboxId}`;
  return hash("sha256", id).replace(/^(.{8})(.{4}).(.{3}).(.{3})(.{12}).*/, "evt_$1-$2-4$3-8$4-$5");
}
