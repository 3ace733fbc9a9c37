/**
 * The parser reads a line with the file's size and the JSON of an order, and then the file. It prints the JSON of an
 * Extraction or of a Refusal. A file may take it over, so its answer is not trusted.
 */
import { MiB } from "../../../proto/wire/limits.js";

export const LIMITS = {
  markdownBytes: 10 * MiB,
  pages: 5000,
  scannedPages: 500,
  unpackedBytes: 256 * MiB,
  members: 20_000,
};

export interface ParseOrder {
  /** What its name or its sender says that it is, perhaps with a charset. */
  contentType: string;
  wantsText: boolean;
  wantsThumbnail: boolean;
}

export interface Extraction {
  /** The markdown of each page, sheet or slide. */
  pages: string[];
  /** The rows above a CSV file's header. */
  title?: string;
  /** A PNG in base64. */
  thumbnail?: string;
  /** From 0 to 1, where text was recognised. */
  confidence?: number;
  warnings?: string[];
}

export const REFUSALS = [
  "empty_file",
  "encrypted_file",
  "damaged_file",
  "wrong_type",
  "unsupported_format",
  "too_large",
  "tool_missing",
] as const;
