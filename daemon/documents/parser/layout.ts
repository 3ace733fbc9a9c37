import { tableOf } from "./markdown.js";

export interface Word {
  text: string;
  left: number;
  right: number;
  top: number;
  bottom: number;
}

/** A page's paragraphs in reading order, each as its lines of words. */
export type Page = Word[][][];

/** A run of words with no wide gap in it. */
interface Cell extends Word {
  words: Word[];
}

/** In heights of a line. */
const GAP = { cell: 0.9, row: 2.2 };
/** Side by side, cells that are longer than this are columns of prose. */
const CELL_WORDS_MAX = 5;
const HEADING = { scale: 1.18, wordsMax: 20 };

const heightOf = ({ top, bottom }: Word): number => bottom - top;
const median = (values: number[]): number => values.toSorted((a, b) => a - b)[values.length >> 1] ?? 0;
const textOf = (words: Word[]): string => words.map(({ text }) => text).join(" ");

/** Finds tables and headings from where the words lie. Neither a PDF nor a scan says more of them. */
export function markdownOf(page: Page): string {
  const usual = median(page.flat(2).map(heightOf));
  const tables = new Map<Word, { markdown: string; isShown: boolean }>();
  for (const rows of runsOf(rowsOf(page.flat().flatMap((line) => cellsOf(line, usual))), usual)) {
    const grid = gridOf(rows);
    const table = grid && { markdown: tableOf(grid), isShown: false };
    if (table) for (const word of rows.flat().flatMap(({ words }) => words)) tables.set(word, table);
  }
  const blocks = page.map((lines) => {
    const shown = lines.flatMap((line) => {
      const table = line.map((word) => tables.get(word)).find((one) => one && !one.isShown);
      if (table) table.isShown = true;
      return [textOf(line.filter((word) => !tables.has(word))), table ? `\n${table.markdown}\n` : ""].filter(
        Boolean,
      );
    });
    const words = lines.flat();
    const isLarge = median(words.map(heightOf)) > HEADING.scale * usual && words.length <= HEADING.wordsMax;
    if (isLarge && !words.some((word) => tables.has(word))) return `## ${shown.join(" ")}`;
    return shown
      .join("\n")
      .replace(/(\p{Ll})[-\u00ad]\n(\p{Ll}\S*) ?/gu, "$1$2\n")
      .replace(/^([•●▪◦] ?|[¢«*] )/gm, "- ");
  });
  // The dots of a table of contents would fill whole chunks.
  return blocks.join("\n\n").replace(/\.( ?\.){4,}/g, "…");
}

function cellsOf(line: Word[], usual: number): Cell[] {
  const cells: Cell[] = [];
  for (const word of line) {
    const last = cells.at(-1);
    if (!last || word.left - last.right > GAP.cell * Math.max(usual, heightOf(word)))
      cells.push({ ...word, words: [word] });
    else {
      last.words.push(word);
      Object.assign(last, {
        right: word.right,
        top: Math.min(last.top, word.top),
        bottom: Math.max(last.bottom, word.bottom),
      });
    }
  }
  return cells;
}

function rowsOf(cells: Cell[]): Cell[][] {
  const rows: Cell[][] = [];
  const middle = ({ top, bottom }: Word): number => (top + bottom) / 2;
  for (const cell of cells.toSorted((a, b) => middle(a) - middle(b))) {
    const first = rows.at(-1)?.[0];
    if (first && middle(cell) < first.bottom) rows.at(-1)!.push(cell);
    else rows.push([cell]);
  }
  return rows.map((row) => row.sort((a, b) => a.left - b.left));
}

/** Rows of several cells that follow one another closely. A list's marks are no cells. */
function runsOf(rows: Cell[][], usual: number): Cell[][][] {
  const runs: Cell[][][] = [[]];
  for (const row of rows) {
    const above = runs.at(-1)!.at(-1);
    const isTabular =
      row.length > 2 || (row.length === 2 && !/^([^\p{L}\p{N}]|\w{1,2}[.)])$/u.test(textOf(row[0]!.words)));
    if (above && (!isTabular || row[0]!.top - above[0]!.bottom > GAP.row * usual)) runs.push([]);
    if (isTabular) runs.at(-1)!.push(row);
  }
  return runs.filter((run) => run.length > 1);
}

/** A column is a stretch across the page that cells cover without a gap. */
function gridOf(rows: Cell[][]): string[][] | undefined {
  const ends: number[] = [];
  for (const { left, right } of rows.flat().sort((a, b) => a.left - b.left)) {
    if (left > (ends.at(-1) ?? -Infinity)) ends.push(right);
    else ends.push(Math.max(ends.pop()!, right));
  }
  const grid = rows.map((row) =>
    ends.map((end, column) =>
      row
        .filter(({ left }) => left <= end && left > (ends[column - 1] ?? -Infinity))
        .flatMap(({ words }) => words),
    ),
  );
  const lengths = ends.map((_, column) => median(grid.map((row) => row[column]!.length).filter(Boolean)));
  const isProse = lengths.filter((length) => length > CELL_WORDS_MAX).length > (ends.length > 3 ? 2 : 1);
  return ends.length > 1 && !isProse ? grid.map((row) => row.map(textOf)) : undefined;
}
