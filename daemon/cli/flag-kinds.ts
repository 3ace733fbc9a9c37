import { resolve } from "node:path";
import { InvalidArgumentError, Option } from "commander";
import { parseRange } from "../network/ranges.js";

const UNITS = ["", "K", "M", "G", "T"];
const MS_PER_UNIT = new Map(Object.entries({ ms: 1, s: 1000, m: 60_000, h: 3_600_000, d: 86_400_000 }));

/** Every flag has a variable: `--data-dir` is TROVED_DATA_DIR. */
export function flag(syntax: string, description: string): Option {
  const option = new Option(syntax, description);
  return option.env(`TROVED_${option.name().toUpperCase().replaceAll("-", "_")}`);
}

export function path(syntax: string, description: string): Option {
  return flag(syntax, description).argParser((text) => {
    if (text === "") throw new InvalidArgumentError("Expected a path.");
    return resolve(text);
  });
}

export function whole(syntax: string, description: string, min: number, max: number): Option {
  return flag(syntax, description).argParser((text) =>
    within(/^\d+$/.test(text) ? Number(text) : NaN, min, max, "a whole number"),
  );
}

export function size(syntax: string, description: string, min: number, max: number): Option {
  return flag(syntax, description).argParser((text) => {
    const [, digits, unit = ""] = /^(\d+)(?:([KMGT])(?:iB)?)?$/i.exec(text) ?? [];
    const bytes = Number(digits) * 1024 ** UNITS.indexOf(unit.toUpperCase());
    return within(bytes, min, max, "a size such as 512M or 10G, in bytes");
  });
}

/** The value is in milliseconds. The bounds and the default are written as a user would. */
export function duration(
  syntax: string,
  description: string,
  [min, byDefault, max]: [string, string, string],
): Option {
  return flag(syntax, description)
    .argParser((text) => {
      if (msOf(text) >= msOf(min) && msOf(text) <= msOf(max)) return msOf(text);
      throw new InvalidArgumentError(`Expected a time from ${min} to ${max}, in ms, s, m, h or d.`);
    })
    .default(msOf(byDefault), byDefault);
}

function msOf(text: string): number {
  const [, digits, unit = ""] = /^(\d+)([a-z]+)$/.exec(text) ?? [];
  return Number(digits) * (MS_PER_UNIT.get(unit) ?? NaN);
}

export function ranges(syntax: string, description: string): Option {
  const parse = (text: string): string => {
    const range = parseRange(text.trim());
    if (range) return range;
    throw new InvalidArgumentError(
      "Expected ranges such as 10.1.0.0/16 or fd12::/32, with commas between them.",
    );
  };
  return flag(syntax, `${description}; may be repeated`)
    .argParser((text, earlier: string[]) => [...earlier, ...text.split(",").filter(Boolean).map(parse)])
    .default([], "none");
}

export function within(value: number, min: number, max: number, kind: string): number {
  if (value >= min && value <= max) return value;
  throw new InvalidArgumentError(`Expected ${kind} from ${min} to ${max}.`);
}

export function url(text: string): URL {
  if (URL.canParse(text) && /^https?:$/.test(new URL(text).protocol)) return new URL(text);
  throw new InvalidArgumentError("Expected a URL such as http://127.0.0.1:7421.");
}
