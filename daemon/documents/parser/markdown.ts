const COLOUR_CODES = /\p{Cc}(?<![\n\r\t])\[[\d;]*m/gu;

/** The first row is the header. Empty rows and columns are left out. */
export function tableOf(given: string[][]): string {
  const cell = (text = ""): string =>
    text
      .trim()
      .replaceAll("|", "\\|")
      .replace(/\s*[\r\n]\s*/g, "<br>");
  const rows = given.map((row) => Array.from(row, cell)).filter((row) => row.some(Boolean));
  const used = new Set(rows.flatMap((row) => row.flatMap((text, column) => (text ? column : []))));
  const columns = [...used].sort((a, b) => a - b);
  const lines = rows.map((row) => `| ${columns.map((column) => row[column] ?? "").join(" | ")} |`);
  return rows.length === 0 ? "" : lines.toSpliced(1, 0, `|${" --- |".repeat(columns.length)}`).join("\n");
}

/** Splits off the rows above a table's header: up to ten, each with one cell where the table has more. */
export function withoutTitle(given: string[][]): { title: string; rows: string[][] } {
  const filled = (row: string[]): string[] => row.filter((text) => text.trim() !== "");
  const rows = given.filter((row) => filled(row).length > 0);
  const header = rows.slice(0, 11).findIndex((row) => filled(row).length > 1);
  // A header over unnamed columns looks like a title, but then the next row holds numbers.
  const isData =
    rows[header]?.some((text) => /^\s*-?\d+[.,]\d+\s*$/.test(text)) && rows[0]?.[0]?.trim() === "";
  const count = header > 0 && !isData ? header : 0;
  return { title: rows.slice(0, count).flatMap(filled).join("\n").trim(), rows: rows.slice(count) };
}

/** One form for text that looks the same. */
export function tidy(text: string): string {
  const lines = text
    .replace(COLOUR_CODES, "")
    .normalize("NFC")
    .replace(/\r\n?|[\f\u0085\u2028\u2029]/g, "\n")
    .replace(/[^\P{Cc}\n\t]|\ufeff|\p{Cs}/gu, "")
    .split("\n");
  return lines
    .map((line) => line.trimEnd())
    .join("\n")
    .replace(/\n{3,}/g, "\n\n")
    .replace(/^\n+/, "")
    .trimEnd();
}
