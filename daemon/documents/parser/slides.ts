import { posix } from "node:path";
import { elementsIn, parseXml, textOf, type XmlElement } from "../../../proto/wire/xml.js";
import { textMembers } from "./archive.js";
import { tableOf } from "./markdown.js";
import type { Extraction } from "./protocol.js";

const PRESENTATION = "ppt/presentation.xml";
/** Placeholders that repeat on every slide. */
const FURNITURE = ["sldNum", "dt", "ftr", "hdr", "sldImg"];

export async function readSlides(bytes: Buffer): Promise<Extraction> {
  const members = await textMembers(bytes, /^ppt\/(presentation|_rels|slides|notesSlides).*\.(xml|rels)$/);
  const part = (path: string, ...names: string[]): XmlElement[] => {
    if (!members.has(path)) throw new Error(`${path} is missing`);
    return elementsIn(parseXml(members.get(path)!), ...names);
  };
  const linksOf = (path: string): { id?: string; type: string; target: string }[] => {
    const list = `${posix.dirname(path)}/_rels/${posix.basename(path)}.rels`;
    return (members.has(list) ? part(list, "Relationship") : []).map(
      ({ attribs: { Id, Type = "", Target = "" } }) => ({
        id: Id,
        type: posix.basename(Type),
        target: posix.resolve("/", posix.dirname(path), Target).slice(1),
      }),
    );
  };
  const slides = new Map(linksOf(PRESENTATION).map(({ id, target }) => [id, target]));
  const pages = part(PRESENTATION, "p:sldId").map(({ attribs }, index) => {
    const path = slides.get(attribs["r:id"]) ?? "a slide";
    const shapes = part(path, "p:sp", "a:tbl");
    const title = shapes.find((shape) => /title/i.test(roleOf(shape) ?? ""));
    const notes = linksOf(path).flatMap(({ type, target }) =>
      type === "notesSlide" ? part(target, "p:sp") : [],
    );
    const noted = notes
      .filter((shape) => roleOf(shape) === "body")
      .flatMap(linesOf)
      .join("\n");
    const heading = [`## Slide ${index + 1}`, ...(title ? [linesOf(title).join(" ")] : [])]
      .filter(Boolean)
      .join(": ");
    return [
      heading,
      ...shapes.filter((shape) => shape !== title).map(markdownOf),
      noted && `Notes: ${noted}`,
    ].join("\n\n");
  });
  return { pages };
}

/** Nothing for a shape that is no placeholder. */
function roleOf(shape: XmlElement): string | undefined {
  const [placeholder] = elementsIn(shape, "p:ph");
  return placeholder && (placeholder.attribs.type ?? "body");
}

function lineOf(paragraph: XmlElement): string {
  return elementsIn(paragraph, "a:t", "a:br")
    .map((run) => (run.name === "a:br" ? " " : textOf(run)))
    .join("")
    .trim();
}

function linesOf(shape: XmlElement): string[] {
  return elementsIn(shape, "a:p").map(lineOf).filter(Boolean);
}

function markdownOf(shape: XmlElement): string {
  if (shape.name === "a:tbl")
    return tableOf(
      elementsIn(shape, "a:tr").map((row) => elementsIn(row, "a:tc").map((cell) => linesOf(cell).join("\n"))),
    );
  const role = roleOf(shape);
  if (role && FURNITURE.includes(role)) return "";
  const lines = elementsIn(shape, "a:p")
    .filter(lineOf)
    .map((paragraph) => {
      const isItem =
        role === "body"
          ? elementsIn(paragraph, "a:buNone").length === 0
          : elementsIn(paragraph, "a:buChar", "a:buAutoNum").length > 0;
      const level = Math.min(Number(elementsIn(paragraph, "a:pPr")[0]?.attribs.lvl) || 0, 8);
      return isItem ? `${"  ".repeat(Math.max(level, 0))}- ${lineOf(paragraph)}` : `\n${lineOf(paragraph)}\n`;
    });
  return lines.join("\n");
}
