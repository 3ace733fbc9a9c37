import type { Extraction } from "../../parser/protocol.js";

export interface Source {
  filename: string;
  /** With no parameters. */
  contentType: string;
  bytes: Buffer;
}

/** With what the provider says of its work. */
export type Extracted = Extraction & { raw?: object };

/** For the models that read a file by being asked to. */
export const INSTRUCTION =
  "Transcribe this file as Markdown. Keep all of its text, in order, with its headings, lists and tables. " +
  "Describe each picture in a sentence. Answer with the Markdown alone.";

export function formWith(
  { filename, contentType, bytes }: Source,
  fields: Record<string, string> = {},
): FormData {
  const form = new FormData();
  for (const [name, value] of Object.entries(fields)) form.set(name, value);
  form.set("file", new Blob([bytes], { type: contentType }), filename);
  return form;
}

/** A model's answer, without the code fence that it may have put around it. */
export function transcribed(text: string, isCut: boolean, raw: object): Extracted {
  const markdown = /^```(?:markdown|md)?\n(.*)\n```$/s.exec(text.trim())?.[1] ?? text;
  return { pages: [markdown], warnings: isCut ? ["the model stopped before the end of the file"] : [], raw };
}
