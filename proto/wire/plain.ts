/** Messages as plain objects with the fields' own names, which is how both JSON bodies and database rows have them. */
import { create, ScalarType, type DescField, type DescMessage, type MessageShape } from "@bufbuild/protobuf";
import { StructSchema, timestampFromMs, TimestampSchema, type Timestamp } from "@bufbuild/protobuf/wkt";

export type Plain = Record<string, unknown>;

export const isTime = ({ message }: DescField): boolean => message?.typeName === TimestampSchema.typeName;
export const isStruct = ({ message }: DescField): boolean => message?.typeName === StructSchema.typeName;
export const isLong = ({ scalar }: DescField): boolean =>
  scalar === ScalarType.UINT64 || scalar === ScalarType.INT64;

/** Members that are null, or are no field, are left out. By default a time is in milliseconds. */
export function fromPlain<Desc extends DescMessage>(
  schema: Desc,
  plain: object,
  readTime = (_name: string, value: unknown): Timestamp | undefined => timestampFromMs(value as number),
): MessageShape<Desc> {
  const members = schema.fields.flatMap((field) => {
    const convert = (value: unknown): unknown => {
      if (isTime(field)) return readTime(field.name, value);
      if (field.message && !isStruct(field)) return fromPlain(field.message, value as object, readTime);
      return isLong(field) ? BigInt(Math.round(value as number)) : value;
    };
    const value = (plain as Plain)[field.name];
    if (value === undefined || value === null) return [];
    return [
      [field.localName, field.fieldKind === "list" ? (value as unknown[]).map(convert) : convert(value)],
    ];
  });
  return create(schema, Object.fromEntries(members) as never);
}

/** Every field is there, as null if it is not set. `finish` has the last word on each message, by its name. */
export function toPlain(
  schema: DescMessage,
  message: object,
  showTime: (time: Timestamp) => string,
  finish: (name: string, plain: Plain) => Plain,
): Plain {
  const members = schema.fields.map((field) => {
    const convert = (value: unknown): unknown => {
      if (value === undefined) return null;
      if (isTime(field)) return showTime(value as Timestamp);
      if (field.message && !isStruct(field)) return toPlain(field.message, value as object, showTime, finish);
      return typeof value === "bigint" ? Number(value) : value;
    };
    const value = (message as Plain)[field.localName];
    return [
      field.name,
      field.fieldKind === "list" ? (value as unknown[]).map(convert) : convert(value),
    ] as const;
  });
  return finish(schema.name, Object.fromEntries(members));
}
