import Turndown from "turndown";
import { tableOf } from "./markdown.js";

/** The part of the DOM that a table needs. */
interface Cell {
  colSpan: number;
  rowSpan: number;
  innerHTML: string;
}
interface Table {
  rows: ArrayLike<{ cells: ArrayLike<Cell>; closest(name: string): unknown }>;
  querySelector(name: string): { textContent: string } | null;
}

const SPAN_MAX = 100;

const converter = new Turndown({ headingStyle: "atx", codeBlockStyle: "fenced", bulletListMarker: "-" })
  .remove(["script", "style", "noscript", "template", "head"])
  .addRule("image", { filter: "img", replacement: (_, node) => (node as { alt?: string }).alt ?? "" })
  // One that holds another is there for the layout.
  .addRule("table", {
    filter: (node) =>
      (node as { nodeName: string }).nodeName === "TABLE" && !(node as Table).querySelector("table"),
    replacement: (_, node) =>
      `\n\n${(node as Table).querySelector("caption")?.textContent ?? ""}\n\n${tableOf(gridOf(node as Table))}\n\n`,
  });
// The text is for search and for models, to which `snake\_case` is another word.
converter.escape = (text) => text;

export function htmlToMarkdown(html: string): string {
  return converter.turndown(html).replace(/^( *)(-|\d+\.) {2,}/gm, "$1$2 ");
}

/** A merged cell's text is in its first place, so that the others keep their columns. */
function gridOf(table: Table): string[][] {
  const grid = Array.from(table.rows, (): string[] => []);
  for (const [y, { cells }] of Array.from(table.rows).entries()) {
    let x = 0;
    for (const { colSpan, rowSpan, innerHTML } of Array.from(cells)) {
      while (grid[y]![x] !== undefined) x++;
      for (const row of grid.slice(y, y + Math.min(rowSpan || 1, SPAN_MAX)))
        for (let column = x; column < x + Math.min(colSpan || 1, SPAN_MAX); column++) row[column] = "";
      grid[y]![x] = htmlToMarkdown(innerHTML);
    }
  }
  return grid;
}
