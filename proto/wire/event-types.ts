/** Every type of event. Trove has the first eleven, and Sandbox0 the last ten. */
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
  "sandbox.ready",
  "sandbox.paused",
  "sandbox.resumed",
  "sandbox.killed",
  "sandbox.deleted",
  "process.started",
  "process.exited",
  "process.crashed",
  "file.modified",
  "agent.event",
] as const;

export type EventType = (typeof EVENT_TYPES)[number];
