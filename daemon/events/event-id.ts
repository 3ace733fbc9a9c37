import { randomUUID } from "node:crypto";
import type { LoggedEvent, Report } from "../../proto/wire/events.js";

/** Where a stream stands: after every event up to this time. */
export function positionOf(timeUs: number): string {
  return `evt-${timeUs.toString(16).padStart(14, "0")}`;
}

/** An event's position, and 40 random bits that tell it from those of other workspaces. */
function newEventId(timeUs: number): string {
  return positionOf(timeUs) + randomUUID().slice(-10);
}

/** The time in an event's id, or in a position. */
export function timeIn(text: string): number | undefined {
  const digits = /^evt-([01][0-9a-f]{13})(?:[0-9a-f]{10})?$/.exec(text)?.[1];
  return digits === undefined ? undefined : parseInt(digits, 16);
}

/** A report's events, each with a time that is past the log's last, to which `head` moves. */
export function eventsOf(
  { happenings, timeUs: reportedUs, ...about }: Report,
  head: { lastUs: number },
): LoggedEvent[] {
  return happenings.map((happening) => {
    const timeUs = (head.lastUs = Math.max(reportedUs, head.lastUs + 1));
    return { id: newEventId(timeUs), timeUs, ...about, ...happening };
  });
}
