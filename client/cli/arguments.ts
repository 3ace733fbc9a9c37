import { InvalidArgumentError } from "commander";

const MS_PER_UNIT: Record<string, number> = { s: 1000, m: 60_000, h: 3_600_000, d: 86_400_000 };
const ISO_TIME = /^\d{4}-\d\d-\d\d([T ]\d\d:\d\d(:\d\d(\.\d+)?)?(Z|[+-]\d\d(:?\d\d)?)?)?$/i;

/** Such as `90s` or `1h30m`. */
function spanMs(text: string): number | undefined {
  if (!/^(\d{1,9}(\.\d+)?[smhd]\s*)+$/i.test(text)) return undefined;
  const parts = [...text.toLowerCase().matchAll(/([\d.]+)([smhd])/g)];
  return parts.reduce((sum, [, count, unit]) => sum + Number(count) * MS_PER_UNIT[unit!]!, 0);
}

function instant(given: string, direction: 1 | -1): string {
  const text = given.trim();
  // Passed on as it is, since an event's time has more digits than a Date.
  if (ISO_TIME.test(text)) return text.toUpperCase().replace(" ", "T");
  const ms = text.toLowerCase() === "now" ? 0 : spanMs(text);
  if (ms !== undefined && ms < 1e14) return new Date(Math.max(0, Date.now() + direction * ms)).toISOString();
  throw new InvalidArgumentError("Expected now, a span such as 5m or 1h30m, or an ISO 8601 time or date.");
}

export const pastTime = (text: string): string => instant(text, -1);
export const futureTime = (text: string): string => instant(text, 1);

/** In milliseconds. A bare number is seconds. */
export function span(text: string): number {
  const ms = spanMs(/^[\d.]+$/.test(text) ? `${text}s` : text);
  if (ms !== undefined && ms < 2 ** 31) return Math.round(ms);
  throw new InvalidArgumentError("Expected seconds, or a span such as 90s or 5m.");
}

export function count(text: string): number {
  if (/^[1-9]\d{0,8}$/.test(text)) return Number(text);
  throw new InvalidArgumentError("Expected a whole number above 0.");
}

export function list(text: string, earlier: string[] = []): string[] {
  return [...earlier, ...text.split(",").flatMap((item) => item.trim() || [])];
}

export function assignment(text: string, earlier: Record<string, string> = {}): Record<string, string> {
  const [, name, value] = /^([^=]+)=(.*)$/s.exec(text) ?? [];
  if (name === undefined) throw new InvalidArgumentError("Expected NAME=VALUE.");
  return { ...earlier, [name]: value! };
}
