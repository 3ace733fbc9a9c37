/** A path as answers show it. The daemon's paths are relative to the namespace root. */
export function shownPath(relative: string): string {
  return `workspace/${relative}`;
}

/**
 * The path that a query names. Trove's clients send it as the user typed it, with or without the prefix.
 * Everywhere else they take the prefix off themselves, so taking off another would name the wrong file.
 */
export function queriedPath(typed: string): string {
  return typed.replace(/^\/*(workspace(\/+|$))?/, "");
}

export function baseName(path: string): string {
  return path.slice(path.lastIndexOf("/") + 1);
}
