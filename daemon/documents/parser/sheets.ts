import { read, utils, type CellObject, type WorkBook } from "@e965/xlsx";
import { messageOf } from "../../../proto/wire/message.js";
import { JobFailure } from "../failure.js";
import { tableOf, withoutTitle } from "./markdown.js";
import type { Extraction } from "./protocol.js";

/** Each sheet under its name, with its cells as the spreadsheet shows them. */
export function readSheets(bytes: Buffer): Extraction {
  const { SheetNames, Sheets } = open(bytes);
  const pages = SheetNames.map((name) => {
    // By the cells that are there, since a sheet may claim a range of billions.
    const grid = (Sheets[name]?.["!data"] ?? []) as (CellObject | undefined)[][];
    const { title, rows } = withoutTitle(
      grid.filter(Boolean).map((row) => Array.from(row, (cell) => (cell ? utils.format_cell(cell) : ""))),
    );
    return [`## ${name}`, title, tableOf(rows)].join("\n\n");
  });
  return { pages };
}

function open(bytes: Buffer): WorkBook {
  try {
    // The short date follows the reader's locale, so it has no one right form but this.
    return read(bytes, { dense: true, dateNF: "yyyy-mm-dd", cellHTML: false, cellFormula: false });
  } catch (error) {
    throw /password|encrypt/i.test(messageOf(error))
      ? new JobFailure("encrypted_file", "the file is encrypted; save it without a password")
      : error;
  }
}
