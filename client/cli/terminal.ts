import { once } from "node:events";
import { styleText } from "node:util";

type Stream = NodeJS.WriteStream;
type Style = "bold" | "dim" | "red" | "green" | "yellow" | "blue" | "cyan" | "magenta";

/** Control characters, and those that reorder or break a line. */
const UNSAFE = /[\p{Cc}\u2028-\u202e\u2066-\u2069]/gu;
const SHORT: Record<string, string> = { "\n": "\\n", "\r": "\\r", "\t": "\\t" };

const hex = (character: string, digits: number): string =>
  character.charCodeAt(0).toString(16).padStart(digits, "0");

/** Spells out whatever could steer a terminal, but for the characters in `kept`. */
export function harmless(text: string, kept = ""): string {
  return text.replace(UNSAFE, (character) => {
    if (kept.includes(character)) return character;
    return SHORT[character] ?? (character < "\u0100" ? `\\x${hex(character, 2)}` : `\\u${hex(character, 4)}`);
  });
}

export class Styled {
  constructor(
    readonly style: Style,
    readonly text: string,
  ) {}
}

export const styled = (style: Style, text: string): Styled => new Styled(style, text);
export type Part = string | Styled;

const textOf = (part: Part): string => harmless(typeof part === "string" ? part : part.text);

/** Every line of text goes through here, so none can hold a tenant's control characters, or colour in a pipe. */
function writeLine(stream: Stream, parts: Part[]): void {
  const hasColour = stream.isTTY && stream.hasColors();
  const render = (part: Part): string =>
    hasColour && part instanceof Styled
      ? styleText(part.style, textOf(part), { validateStream: false })
      : textOf(part);
  stream.write(`${parts.map(render).join("").trimEnd()}\n`);
}

export const say = (...parts: Part[]): void => writeLine(process.stdout, parts);
/** For what a script would not want among the output. */
export const note = (...parts: Part[]): void => writeLine(process.stderr, parts);

/** One line of JSON, which also escapes the control characters that JSON may leave as they are. */
export function sayJson(value: unknown): void {
  process.stdout.write(
    `${JSON.stringify(value).replace(UNSAFE, (character) => `\\u${hex(character, 4)}`)}\n`,
  );
}

export function sayTable(header: string[], rows: Part[][]): void {
  const all = [header.map((title) => styled("bold", title)), ...rows];
  const widths = header.map((_, column) =>
    all.reduce((most, row) => Math.max(most, textOf(row[column]!).length), 0),
  );
  for (const row of all)
    say(...row.flatMap((cell, column) => [cell, " ".repeat(widths[column]! - textOf(cell).length + 2)]));
}

export function sayFields(fields: Record<string, string | null | undefined>): void {
  for (const [name, value] of Object.entries(fields))
    if (value !== undefined) say(`${name.padEnd(16)}: `, value ?? "-");
}

/** A command's output or a file's content: exact in a pipe, and harmless on a terminal. */
export async function passOn(stream: Stream, data: Uint8Array, kept = "\n\t\r"): Promise<void> {
  if (!stream.write(stream.isTTY ? harmless(Buffer.from(data).toString(), kept) : data))
    await once(stream, "drain");
}

/** As `2026-05-04 12:01`, in the local zone. */
export function localTime(iso: string, hasSeconds = false): string {
  const time = new Date(iso);
  const shifted = new Date(time.getTime() - time.getTimezoneOffset() * 60_000);
  return shifted
    .toISOString()
    .replace("T", " ")
    .slice(0, hasSeconds ? -5 : -8);
}

export function shorten(text: string, maxChars: number): string {
  const characters = [...text];
  return characters.length > maxChars ? `${characters.slice(0, maxChars - 1).join("")}…` : text;
}
