import { refusal } from "../../proto/wire/errors.js";
import { EVENT_TYPES, type EventType } from "../../proto/wire/event-types.js";

/** Each type once, or nothing for all types, which is what `*` or an empty list asks for. */
export function checkTypes(field: string, asked: string[]): EventType[] | undefined {
  const unknown = asked.find((name) => name !== "*" && !EVENT_TYPES.includes(name as EventType));
  if (unknown !== undefined) {
    const shown = JSON.stringify(unknown.slice(0, 64));
    throw refusal(
      "invalid_field",
      `${field} has the unknown type ${shown}; use * or any of ${EVENT_TYPES.join(", ")}`,
    );
  }
  return asked.length === 0 || asked.includes("*") ? undefined : [...new Set(asked as EventType[])];
}
