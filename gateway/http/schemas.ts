import type { IncomingMessage, Server, ServerResponse } from "node:http";
import {
  KindGuard,
  Type,
  type Static,
  type TNull,
  type TObject,
  type TOptional,
  type TSchema,
  type TString,
  type TUnion,
  type TUnsafe,
} from "@sinclair/typebox";
import { TypeCompiler, ValueErrorType, type TypeCheck } from "@sinclair/typebox/compiler";
import type { FastifyBaseLogger, FastifyInstance, FastifyTypeProvider } from "fastify";
import { HttpRefusal } from "./failure.js";

interface TypeBoxProvider extends FastifyTypeProvider {
  validator: this["schema"] extends TSchema ? Static<this["schema"]> : unknown;
  serializer: this["schema"] extends TSchema ? Static<this["schema"]> : unknown;
}

/** Where routes are added. A route's schema checks its requests, types its handler and documents it. */
export type Api = FastifyInstance<
  Server,
  IncomingMessage,
  ServerResponse,
  FastifyBaseLogger,
  TypeBoxProvider
>;

export function Nullable<T extends TSchema>(schema: T): TUnsafe<Static<T> | null> {
  return Type.Unsafe<Static<T> | null>({ ...schema, type: [schema.type, "null"] });
}

/** An optional field of a request in which null asks for a change: that it be unset. */
export function Clearable(description: string): TOptional<TUnion<[TString, TNull]>> {
  return Type.Optional(Type.Union([Type.String(), Type.Null()], { description }));
}

/** Documents a body that is not JSON. The route reads or writes it itself. */
export function rawContent(mediaType: string, description: string): object {
  return { description, content: { [mediaType]: { schema: { type: "string" } } } };
}

export function isJsonSchema(schema: unknown): schema is TObject {
  return KindGuard.IsObject(schema);
}

type Validator = (value: unknown) => { value?: unknown; error?: Error };

const BOOLEANS = new Map([
  ...["true", "1", "yes", "on"].map((word) => [word, true] as const),
  ...["false", "0", "no", "off"].map((word) => [word, false] as const),
]);

/** Checks bodies and queries. Headers and path parameters are the daemon's to judge. */
export function compileValidator({ schema, httpPart }: { schema: unknown; httpPart?: string }): Validator {
  if (!isJsonSchema(schema) || (httpPart !== "body" && httpPart !== "querystring")) return () => ({});
  let compiled: TypeCheck<TObject> | undefined;
  return (given) => {
    const refuse = (detail: string): { error: Error } => ({
      error: new HttpRefusal("invalid_field", detail),
    });
    if (typeof given !== "object" || Array.isArray(given)) return refuse("the body must be a JSON object");
    const value = knownFields(schema, (given ?? {}) as Record<string, unknown>, httpPart === "querystring");
    compiled ??= TypeCompiler.Compile(schema);
    const problem = compiled.Check(value) ? findLoneSurrogate(value) : describeMismatch(compiled, value);
    return problem ? refuse(problem) : { value };
  };
}

/** The schema's fields, without the nulls that mean nothing. Only a query's values are converted, since they are all text. */
function knownFields(schema: TObject, given: Record<string, unknown>, isQuery: boolean): object {
  const fields: Record<string, unknown> = {};
  for (const [name, field] of Object.entries(schema.properties)) {
    const value = given[name];
    const isClearable = KindGuard.IsUnion(field) && field.anyOf.some(KindGuard.IsNull);
    if (value === undefined || (value === null && !isClearable)) continue;
    fields[name] = isQuery && typeof value === "string" ? fromText(field, value) : knownParts(field, value);
  }
  return fields;
}

function knownParts(schema: TSchema, value: unknown): unknown {
  if (Array.isArray(value))
    return KindGuard.IsArray(schema) ? value.map((item) => knownParts(schema.items, item)) : value;
  const isNested = KindGuard.IsObject(schema) && typeof value === "object" && value !== null;
  return isNested ? knownFields(schema, value as Record<string, unknown>, false) : value;
}

function fromText(field: TSchema, text: string): unknown {
  if (KindGuard.IsBoolean(field)) return BOOLEANS.get(text.toLowerCase()) ?? text;
  return KindGuard.IsInteger(field) && /^-?\d+$/.test(text) ? Number(text) : text;
}

function describeMismatch(compiled: TypeCheck<TObject>, value: unknown): string {
  const error = compiled.Errors(value).First();
  const field = JSON.stringify(error?.path.slice(1).replaceAll("/", "."));
  if (error?.type === ValueErrorType.ObjectRequiredProperty) return `${field} is required`;
  return `${field} is not valid: ${error?.message.toLowerCase()}`;
}

/** JSON can spell half of a surrogate pair. UTF-8 cannot, and would turn it into U+FFFD: another name. */
function findLoneSurrogate(fields: object): string | undefined {
  const [name] = Object.entries(fields).find(([, value]) => hasLoneSurrogate(value)) ?? [];
  return name && `"${name}" is not valid Unicode: it holds a lone surrogate`;
}

function hasLoneSurrogate(value: unknown): boolean {
  if (typeof value === "string") return /\p{Surrogate}/u.test(value);
  return typeof value === "object" && value !== null && Object.entries(value).flat().some(hasLoneSurrogate);
}
