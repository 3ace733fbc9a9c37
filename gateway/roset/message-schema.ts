import { ScalarType, type DescField, type DescMessage } from "@bufbuild/protobuf";
import { FeatureSet_FieldPresence } from "@bufbuild/protobuf/wkt";
import { Type, type TProperties, type TSchema } from "@sinclair/typebox";
import { isLong, isStruct, isTime } from "../../proto/wire/plain.js";
import { Nullable } from "../http/schemas.js";

type Side = "request" | "answer";

/** The JSON schema of each of a message's fields. In a request all are optional; in an answer unset ones are null. */
export function propertiesOf(message: DescMessage, side: Side): TProperties {
  const properties = message.fields.map((field) => {
    const value = valueOf(field, side);
    if (field.fieldKind === "list") return [field.name, Type.Optional(Type.Array(value))] as const;
    if (field.fieldKind === "map")
      return [
        field.name,
        Type.Optional(Type.Record(Type.String(), value, { additionalProperties: value })),
      ] as const;
    const mayBeNull = side === "answer" && field.presence === FeatureSet_FieldPresence.EXPLICIT;
    return [field.name, Type.Optional(mayBeNull ? Nullable(value) : value)] as const;
  });
  return Object.fromEntries(properties);
}

function valueOf(field: DescField, side: Side): TSchema {
  if (isTime(field))
    return Type.String({ description: side === "answer" ? "UTC, such as 2026-05-04 12:01:00" : "ISO 8601" });
  if (field.message) return Type.Object(isStruct(field) ? {} : propertiesOf(field.message, side));
  if (isLong(field))
    return Type.Integer(side === "request" ? { minimum: 0, maximum: Number.MAX_SAFE_INTEGER } : {});
  if (field.scalar === ScalarType.UINT32) return Type.Integer({ minimum: 0, maximum: 2 ** 32 - 1 });
  if (field.scalar === ScalarType.BOOL) return Type.Boolean();
  return field.scalar === ScalarType.STRING ? Type.String() : Type.Number();
}
