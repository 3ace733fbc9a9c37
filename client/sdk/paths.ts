import { TroveError } from "./errors.js";

export const ROOT = "workspace/";

/** A path from the namespace's root, whether or not it was given with `workspace/`. The root itself is empty. */
export function relativePath(path: string): string {
  const names = path.split("/").filter((name) => name !== "" && name !== ".");
  if (names.includes(".."))
    throw new TroveError(`a path may not hold "..": ${path}`, 400, { code: "invalid_path" });
  return names.slice(names[0] === "workspace" ? 1 : 0).join("/");
}

export function fileRoute(path: string): string {
  return `/files/${relativePath(path).split("/").map(encode).join("/")}`;
}

/** An id or a name as one part of a URL. `fetch` would turn an empty one, or one of dots, into another route. */
export function segment(id: string): string {
  if (typeof id !== "string" || /^\.*$/.test(id))
    throw new TroveError(`${JSON.stringify(id)} is no id or name`, 400);
  return encode(id);
}

function encode(text: string): string {
  if (/\p{Surrogate}/u.test(text)) throw new TroveError(`${JSON.stringify(text)} is not valid Unicode`, 400);
  return encodeURIComponent(text);
}
