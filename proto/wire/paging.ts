import { refusal } from "./errors.js";

const PAGE_MAX = 1000;

/** The size of a page, given what the caller asked for, where 0 is no wish. */
export function pageLimit(asked: number, byDefault = 200): number {
  return Math.min(asked || byDefault, PAGE_MAX);
}

/** A cursor is the place of a page's last row. `kind` keeps one listing's out of another; no part holds a slash. */
export function encodeCursor(kind: string, parts: string[]): string {
  return Buffer.from([kind, ...parts].join("/"), "latin1").toString("base64url");
}

/** Returns nothing for the empty cursor, which asks for the first page. */
export function decodeCursor(kind: string, cursor: string): string[] | undefined {
  if (cursor === "") return undefined;
  const [found, ...parts] = Buffer.from(cursor, "base64url").toString("latin1").split("/");
  if (found === kind) return parts;
  throw badCursor();
}

export function badCursor(): Error {
  return refusal("invalid_argument", "the cursor is not one that this listing gave");
}
