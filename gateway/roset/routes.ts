import type { DescMessage, DescMethodUnary, MessageShape } from "@bufbuild/protobuf";
import type { Timestamp } from "@bufbuild/protobuf/wkt";
import { Type, type TProperties } from "@sinclair/typebox";
import type { FastifyRequest, HTTPMethods } from "fastify";
import { MiB } from "../../proto/wire/limits.js";
import { fromPlain, toPlain, type Plain } from "../../proto/wire/plain.js";
import type { LinkOptions } from "../../proto/wire/request-id.js";
import { ROUTE_HEADER } from "../../proto/wire/roset.js";
import type { Daemon } from "../daemon.js";
import { asCaller } from "../http/as-caller.js";
import { isoTime } from "../http/fields.js";
import { parseInstant } from "../http/instant.js";
import type { Api } from "../http/schemas.js";
import { propertiesOf } from "./message-schema.js";
import { withClientFields } from "./client-fields.js";

export const PREFIX = "/roset";

/** How a route differs from its RPC, whose fields otherwise are its own. */
export interface Differences<Output extends DescMessage = DescMessage> {
  status?: number;
  /** For a second route to the same RPC. */
  operationId?: string;
  isOpen?: boolean;
  /** The request's field that the body stands for. */
  into?: string;
  /** The answer's field that stands for the whole. */
  from?: string;
  /** It has a body, though its method is DELETE. */
  hasBody?: boolean;
  /** Other names that clients have for fields. */
  aliases?: Record<string, string>;
  /** Changes what was sent, before it is checked. */
  prepare?(given: Plain, request: FastifyRequest): Plain;
  /** Members to add to the answer, and their schemas. */
  more?(answer: Plain, request: FastifyRequest, response: MessageShape<Output>): Plain;
  adds?: TProperties;
}

export const DELETED = { more: () => ({ deleted: true }), adds: { deleted: Type.Boolean() } };

export function rosetTime(time: Timestamp | undefined): string | null {
  return time ? isoTime(time).slice(0, 19).replace("T", " ") : null;
}

/** A message as Roset's routes show it. */
export function shown(schema: DescMessage, message: object, request: FastifyRequest): Plain {
  return toPlain(
    schema,
    message,
    (time) => rosetTime(time)!,
    (type, plain) => withClientFields(type, plain, request),
  );
}

/** As `asCaller`, with what the audit log needs. A pass in the path is the key, and stays out of that log. */
export function asRosetCaller(request: FastifyRequest, status = 200): LinkOptions {
  const { headers, signal } = asCaller(request);
  const { pass, token } = request.params as Record<string, string | undefined>;
  const path = (pass ?? token) ? request.routeOptions.url! : request.url.replace(/\?.*/s, "");
  const route = `${status} ${request.method} ${path.slice(PREFIX.length, 512)}`;
  return {
    signal,
    headers: {
      ...headers,
      [ROUTE_HEADER]: route,
      ...(pass && { authorization: `Bearer ${encodeURIComponent(pass)}` }),
    },
  };
}

export function isPlain(value: unknown): value is Plain {
  return typeof value === "object" && value !== null && !Array.isArray(value);
}

/** A hook that gives a request's body, or its query, the form in which it is checked. */
export function preparing(part: "body" | "query", { aliases = {}, ...route }: Differences) {
  return (request: FastifyRequest): Promise<void> => {
    const sent = request[part] ?? {};
    if (!isPlain(sent)) return Promise.resolve();
    const given = { ...sent };
    for (const [other, name] of Object.entries(aliases)) given[name] ??= given[other];
    request[part] = route.prepare?.(given, request) ?? given;
    return Promise.resolve();
  };
}

export type AddRoute = <Output extends DescMessage>(
  route: `${"GET" | "POST" | "PUT" | "PATCH" | "DELETE"} /${string}`,
  rpc: DescMethodUnary<DescMessage, Output>,
  summary: string,
  differences?: Differences<Output>,
) => void;

/** Adds routes that are each one RPC. A parameter of the path is the field of that name. */
export function routesOf(api: Api, daemon: Daemon, tag: string): AddRoute {
  return (route, rpc, summary, differences = {}) => {
    const { status = 200, into, from, adds, operationId = `roset${rpc.name}` } = differences;
    const [method, path] = route.split(" ") as [HTTPMethods, string];
    const partOf = (message: DescMessage, name?: string): DescMessage =>
      message.fields.find((field) => field.name === name)?.message ?? message;
    const inPath = Array.from(path.matchAll(/:(\w+)/g), ([, name]) => name!);
    const fields = Type.Omit(Type.Object(propertiesOf(partOf(rpc.input, into), "request")), inPath);
    const part = differences.hasBody || !["GET", "DELETE"].includes(method) ? "body" : "query";
    const schema = {
      ...{ operationId, summary, tags: [`roset ${tag}`], ...(differences.isOpen && { security: [] }) },
      params: Type.Object(Object.fromEntries(inPath.map((name) => [name, Type.String()]))),
      ...(Object.keys(fields.properties).length > 0 && { [part === "body" ? part : "querystring"]: fields }),
      response: { [status]: Type.Object({ ...propertiesOf(partOf(rpc.output, from), "answer"), ...adds }) },
    };
    const handler = async (
      request: FastifyRequest,
      reply: { code(status: number): unknown },
    ): Promise<Plain> => {
      const given = { ...(request[part] as Plain), ...(request.params as Plain) };
      const message = fromPlain(rpc.input, into ? { [into]: given } : given, (name, text) =>
        parseInstant(name, text as string),
      );
      const { signal, headers } = asRosetCaller(request, status);
      const response = (await daemon.transport.unary(rpc, signal, undefined, headers, message)).message;
      const whole = shown(rpc.output, response, request);
      const answer = from ? (whole[from] as Plain) : whole;
      reply.code(status);
      return { ...answer, ...differences.more?.(answer, request, response) };
    };
    const bodyLimit = part === "body" ? MiB : undefined;
    api.route({
      method,
      url: `/v1${path}`,
      schema,
      bodyLimit,
      preValidation: preparing(part, differences),
      handler,
    });
  };
}
