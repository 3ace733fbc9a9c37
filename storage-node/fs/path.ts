import { refusal } from "../../proto/wire/errors.js";
import { NAME_MAX_BYTES } from "./entries.js";
import { fromText, toText, type Bytes } from "../store/bytes.js";

export const PATH_MAX_BYTES = 4095;

/** The names that lead from the root to an entry. */
export type Path = Bytes[];

/** Parses a path of the API. Slashes at either end, doubled slashes and `.` mean nothing. */
export function parsePath(text: string): Path {
  return splitPath(fromText(text));
}

export function splitPath(bytes: Bytes): Path {
  if (bytes.length > PATH_MAX_BYTES) {
    throw refusal(
      "invalid_path",
      `the path is too long: ${bytes.length} bytes, of at most ${PATH_MAX_BYTES}`,
    );
  }
  if (bytes.includes("\0")) throw refusal("invalid_path", "the path contains a NUL byte");
  const path = bytes.split("/").filter((name) => name !== "" && name !== ".");
  for (const name of path) {
    if (name === "..") throw refusal("invalid_path", `path traversal with ".." is not allowed`);
    if (name.length > NAME_MAX_BYTES) {
      const problem = `a name in the path is too long: ${name.length} bytes, of at most ${NAME_MAX_BYTES}`;
      throw refusal("invalid_path", problem);
    }
  }
  return path;
}

export function pathText(path: Path): string {
  return toText(path.join("/"));
}

/** A path for an error message. */
export function quoted(path: Path): string {
  return path.length === 0 ? "the namespace root" : JSON.stringify(pathText(path));
}
