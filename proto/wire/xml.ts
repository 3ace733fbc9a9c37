import { DomUtils, parseDocument } from "htmlparser2";

type Parent = ReturnType<typeof parseDocument>;
export type XmlElement = NonNullable<ReturnType<typeof DomUtils.findOne>>;

/** It expands no entity that a document declares. */
export function parseXml(text: string): Parent {
  return parseDocument(text, { xmlMode: true });
}

/** At any depth, in the document's order. */
export function elementsIn(parent: Parent | XmlElement, ...names: string[]): XmlElement[] {
  return DomUtils.findAll(({ name }) => names.includes(name), parent.children);
}

export const textOf = DomUtils.textContent;

/** That of the first element with this name. */
export function textIn(parent: Parent | XmlElement, name: string): string | undefined {
  const found = DomUtils.findOne((element) => element.name === name, parent.children);
  return found ? textOf(found) : undefined;
}
