import { refusal } from "../../../proto/wire/errors.js";
import { checkText } from "../../exec/check-command.js";

export const invalid = (message: string): Error => refusal("invalid_field", message);

/** Nothing for the empty text. */
export function checkChoice<Choice extends string>(
  field: string,
  text: string,
  choices: readonly Choice[],
): Choice | undefined {
  const found = choices.find((one) => one === text);
  if (found || text === "") return found;
  throw invalid(
    `${field} must be one of ${choices.join(", ")}, and not ${JSON.stringify(text.slice(0, 64))}`,
  );
}

/** Returns it without the space around it. */
export function checkRequired(field: string, text: string, maxBytes: number): string {
  checkText(field, text, maxBytes);
  if (text.trim() === "") throw invalid(`${field} is required`);
  return text.trim();
}

export function checkCount(field: string, count: number, min: number, max: number): number {
  if (count >= min && count <= max) return count;
  throw invalid(`${field} must be from ${min} to ${max}`);
}
