/** Every type of event. Trove has the first eleven. */
export const EVENT_TYPES = [
  "file.written",
  "file.deleted",
  "exec.completed",
  "snapshot.created",
  "snapshot.restored",
  "snapshot.deleted",
  "namespace.deleted",
  "workspace.created",
  "key.created",
  "key.revoked",
  "webhook.test",
  "checkpoint.restored",
  "namespace.forked",
] as const;

export type EventType = (typeof EVENT_TYPES)[number];
