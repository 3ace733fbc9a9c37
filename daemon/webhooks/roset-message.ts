import { createHmac } from "node:crypto";
import { isoMicroseconds, type LoggedEvent } from "../../proto/wire/events.js";
import { rosetNameOf } from "../../proto/wire/roset.js";
import type { Message } from "./poster.js";

const TEST_FILE = { id: "test", filename: "test.pdf", status: "completed" };

/** Roset's document names the time `timestamp`, and its client `created_at`. */
export function rosetBody({ id, type, timeUs, data }: LoggedEvent): string {
  const time = isoMicroseconds(timeUs);
  const shown = type === "webhook.test" ? { ...data, file: TEST_FILE } : data;
  return JSON.stringify({ id, type: rosetNameOf(type), timestamp: time, created_at: time, data: shown });
}

export function rosetMessage(event: LoggedEvent, secret: string, prefix: string): Message {
  const body = rosetBody(event);
  return {
    body,
    headers: { "X-Roset-Signature": prefix + createHmac("sha256", secret).update(body).digest("hex") },
  };
}
