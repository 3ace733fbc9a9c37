import { randomUUID } from "node:crypto";
import {
  existsSync,
  mkdirSync,
  readFileSync,
  realpathSync,
  renameSync,
  rmSync,
  writeFileSync,
} from "node:fs";
import { dirname } from "node:path";
import { CliError } from "./failure.js";
import { decodeSaved } from "./input.js";

export type JsonObject = Record<string, unknown>;

export function isObject(value: unknown): value is JsonObject {
  return typeof value === "object" && value !== null && !Array.isArray(value);
}

/** The parser's own message is left out, because it quotes the text, which holds keys. */
export function parseObject(bytes: Buffer, source: string): JsonObject {
  let place = "";
  const text = decodeSaved(bytes);
  try {
    const value: unknown = JSON.parse(text.trim() === "" ? "{}" : text);
    if (isObject(value)) return value;
  } catch (error) {
    const position = /at position (\d+)/.exec((error as Error).message)?.[1];
    if (position) place = ` at line ${text.slice(0, Number(position)).split("\n").length}`;
  }
  throw new CliError(`${source} is not a valid JSON object${place}; it was left as it is`);
}

/** A settings file with a table of named entries under `field`. All else in it is kept as it is. */
export class EntriesFile {
  readonly entries: Map<string, unknown>;
  private readonly content: JsonObject;

  constructor(
    readonly path: string,
    private readonly field: string,
  ) {
    this.content = existsSync(path) ? parseObject(readFileSync(path), path) : {};
    const table = this.content[field] ?? {};
    if (!isObject(table))
      throw new CliError(`"${field}" in ${path} is not an object; the file was left as it is`);
    this.entries = new Map(Object.entries(table));
  }

  /** Replaces the file in one step, with one that only its owner can read. */
  save(): void {
    mkdirSync(dirname(this.path), { recursive: true, mode: 0o700 });
    const target = existsSync(this.path) ? realpathSync(this.path) : this.path;
    const draft = `${target}.${randomUUID()}.tmp`;
    const content = { ...this.content, [this.field]: Object.fromEntries(this.entries) };
    try {
      writeFileSync(draft, `${JSON.stringify(content, null, 2)}\n`, { flag: "wx", mode: 0o600, flush: true });
      renameSync(draft, target);
    } finally {
      rmSync(draft, { force: true });
    }
  }
}
