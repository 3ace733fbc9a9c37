import Papa from "papaparse";
import { JobFailure } from "../failure.js";
import { tableOf, withoutTitle } from "./markdown.js";
import type { Extraction } from "./protocol.js";

/** In the order of preference. Commas come late, because numbers hold them too. */
const DELIMITERS = ["\t", ";", ",", "|"];
const SAMPLE_ROWS = 200;

export function readCsv(given: string): Extraction {
  const [hint = "", stated] = /^"?sep=(.)"?[\r\n]+/i.exec(given) ?? [];
  const text = given.slice(hint.length).replace(/\r\n?/g, "\n");
  const parse = (delimiter: string, preview = 0): Papa.ParseResult<string[]> =>
    Papa.parse<string[]>(text, { delimiter, preview, newline: "\n", skipEmptyLines: "greedy" });
  const [best] = DELIMITERS.map((delimiter) => ({
    delimiter,
    score: evenness(parse(delimiter, SAMPLE_ROWS)),
  })).sort((a, b) => b.score - a.score);
  const { data, errors } = parse(stated ?? (best!.score > 0 ? best!.delimiter : ","));
  const unclosed = errors.find(({ code }) => code === "MissingQuotes");
  if (unclosed)
    throw new JobFailure(
      "damaged_file",
      `a quotation mark in row ${(unclosed.row ?? 0) + 1} is never closed`,
    );
  const { title, rows } = withoutTitle(data);
  return { pages: [tableOf(rows)], title: title || undefined };
}

/** How many rows have the commonest number of cells, of those numbers that are more than one. */
function evenness({ data, errors }: Papa.ParseResult<string[]>): number {
  const tally = new Map<number, number>();
  for (const { length } of data) if (length > 1) tally.set(length, (tally.get(length) ?? 0) + 1);
  const most = Math.max(0, ...tally.values());
  return most * 4 < data.length ? 0 : most - errors.length / 2;
}
