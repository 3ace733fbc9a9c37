import { PassThrough, Readable } from "node:stream";
import { Busboy } from "@fastify/busboy";
import { refusal } from "../../proto/wire/errors.js";
import { KiB, MiB, PIECE_BYTES } from "../../proto/wire/limits.js";
import { readBody } from "./body.js";
import type { Exchange } from "./exchange.js";

const FIELDS = { fields: 32, fieldSize: 64 * KiB, files: 1, parts: 64 };

/** A form with one file. All but `content` is complete once that has been read to its end. */
export interface Form {
  content: AsyncIterable<Buffer>;
  filename?: string;
  contentType?: string;
  fields: [name: string, text: string][];
}

export function readForm(exchange: Exchange, fileField: string, maxBytes: number): Form {
  const body = readBody(exchange, { maxBytes: maxBytes + MiB, pieceBytes: PIECE_BYTES });
  const content = new PassThrough({ highWaterMark: PIECE_BYTES }).on("error", () => {});
  const form: Form = { content, fields: [] };
  const refuse = (why: string): unknown => content.destroy(refusal("invalid_argument", `the form ${why}`));
  if (!/;\s*boundary=[^\s;]/i.test(exchange.contentType))
    throw refusal("invalid_argument", "the form's Content-Type names no boundary");
  const parser = new Busboy({ headers: { "content-type": exchange.contentType }, limits: FIELDS });
  let file: Readable | undefined;
  parser.on("file", (name, stream, filename, _encoding, contentType) => {
    if (name !== fileField) refuse(`must have its file in the field "${fileField}"`);
    Object.assign(form, { filename, contentType });
    file = stream.on("error", () => refuse("is cut off"));
    stream.pipe(content, { end: false });
  });
  parser.on("field", (name, text, _isNameCut, isCut) =>
    isCut ? refuse("has a field of over 64 KiB") : form.fields.push([name, text]),
  );
  for (const limit of ["filesLimit", "fieldsLimit", "partsLimit"])
    parser.on(limit, () => refuse(`may have one file and ${FIELDS.fields} fields`));
  parser.on("error", () => refuse("is cut off, or is not multipart/form-data"));
  parser.on("finish", () => {
    if (!file) refuse(`has no file in the field "${fileField}"`);
    else if (file.readableEnded) content.end();
    else file.once("end", () => content.end());
  });
  const source = Readable.from(body, { highWaterMark: 1 }).map(({ data }: { data: Buffer }) => data, {
    highWaterMark: 0,
  } as object);
  source.on("error", (error) => content.destroy(error)).pipe(parser);
  exchange.onEnd(() => source.destroy());
  return form;
}
