import { Code } from "@connectrpc/connect";
import type { EventType } from "./event-types.js";

/** In which the gateway tells the daemon's audit log of a request: its status on success, its method and its path. */
export const ROUTE_HEADER = "troved-route";

/** The events of documents, with Roset's name for each. Its `file.deleted` is not Trove's. */
export const ROSET_EVENTS = {
  "document.created": "file.created",
  "document.processing.started": "file.processing.started",
  "document.processing.completed": "file.processing.completed",
  "document.processing.failed": "file.processing.failed",
  "document.variant.ready": "file.variant.ready",
  "document.deleted": "file.deleted",
  "connection.synced": "connection.synced",
  "job.completed": "job.completed",
  "job.failed": "job.failed",
  "batch.completed": "batch.completed",
} satisfies Partial<Record<EventType, string>>;

export function rosetNameOf(type: string): string {
  return Object.hasOwn(ROSET_EVENTS, type) ? ROSET_EVENTS[type as keyof typeof ROSET_EVENTS] : type;
}

const STATUSES: Partial<Record<Code, number>> = {
  [Code.InvalidArgument]: 400,
  [Code.FailedPrecondition]: 400,
  [Code.Unauthenticated]: 401,
  [Code.PermissionDenied]: 403,
  [Code.NotFound]: 404,
  [Code.AlreadyExists]: 409,
  [Code.Aborted]: 409,
  [Code.ResourceExhausted]: 429,
  [Code.Canceled]: 503,
  [Code.DeadlineExceeded]: 503,
  [Code.Unavailable]: 503,
};

/** The status that Roset's routes answer a refusal with, and that the audit log shows. */
export function rosetStatusOf(code: Code, reason: string): number {
  if (reason === "out_of_space") return 402;
  return reason === "too_large" ? 413 : (STATUSES[code] ?? 500);
}
