import { create, ScalarType, toBinary, type DescMessage, type Message } from "@bufbuild/protobuf";
import { BinaryWriter, WireType } from "@bufbuild/protobuf/wire";
import { KiB } from "../limits.js";

const BULK_BYTES = 32 * KiB;
/** The fields that hold a file's bytes, and those in which the storage node's messages wrap the public ones. */
const BULK_PATH = ["data", "content", "request", "response"];

/**
 * A message's encoding, in parts. Bulk data is a part of its own and is not copied: it follows the rest as one more
 * field, which protobuf merges into what came before.
 */
export function encode(schema: DescMessage, init: object): Uint8Array[] {
  const message = create(schema, init as Message);
  const split = splitBulk(schema, message);
  return split ? [toBinary(schema, split.rest), ...split.parts] : [toBinary(schema, message)];
}

function splitBulk(
  schema: DescMessage,
  message: Message,
): { rest: Message; parts: Uint8Array[] } | undefined {
  for (const name of BULK_PATH) {
    const [field, value] = [schema.field[name], (message as Record<string, unknown>)[name]];
    if (!field || !value) continue;
    const inner =
      field.fieldKind === "message"
        ? splitBulk(field.message, value as Message)
        : field.scalar === ScalarType.BYTES &&
          (value as Uint8Array).length >= BULK_BYTES && {
            rest: new Uint8Array(),
            parts: [value as Uint8Array],
          };
    if (!inner) continue;
    const length = inner.parts.reduce((sum, part) => sum + part.length, 0);
    const head = new BinaryWriter().tag(field.number, WireType.LengthDelimited).uint32(length).finish();
    return { rest: { ...message, [name]: inner.rest }, parts: [head, ...inner.parts] };
  }
  return undefined;
}
