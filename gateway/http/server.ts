import fastify, { type FastifyRequest, type FastifyServerOptions } from "fastify";
import type { CertificateFiles } from "../../proto/wire/certificate.js";
import { refusal } from "../../proto/wire/errors.js";
import type { Logger } from "../../proto/wire/log.js";
import type { Daemon } from "../daemon.js";
import type { Dialect } from "../dialect.js";
import { asCaller } from "./as-caller.js";
import { exchangeOf, type Exchange } from "./exchange.js";
import { HttpRefusal } from "./failure.js";
import { readJsonBody } from "./json-body.js";
import { HEAD_MAX_BYTES, SMALL_JSON_BYTES } from "./limits.js";
import { Listener } from "./listener.js";
import { compileValidator, isJsonSchema, type Api } from "./schemas.js";
import { sendError } from "./send.js";
import { normalizeUrl } from "./url.js";

export interface RestServer {
  api: Api;
  add(dialect: Dialect, daemon: Daemon): void;
  listen(host: string, port: number): Promise<void>;
  close(graceMs: number): Promise<void>;
}

/** Naming both keeps Fastify from loading Ajv and its serializer, which cost start-up time and memory. */
const COMPILERS = {
  buildValidator: () => compileValidator,
  buildSerializer: () => () => (answer: unknown) => JSON.stringify(answer),
} as unknown as NonNullable<FastifyServerOptions["schemaController"]>["compilersFactory"];

/** Routes requests to dialects. Errors outside every dialect's prefix take the form of `fallback`. */
export function createServer(fallback: Dialect, log: Logger, certificate?: CertificateFiles): RestServer {
  const dialects: Dialect[] = [];
  const dialectOf = (url = ""): Dialect =>
    dialects.find(({ prefix }) => prefix !== "" && url.startsWith(`${prefix}/`)) ?? fallback;
  const refuse = (exchange: Exchange, thrown: unknown): void =>
    sendError(exchange, thrown, dialectOf(exchange.request.url));

  function handle(exchange: Exchange): void {
    const { request, response } = exchange;
    try {
      request.url = normalizeUrl(request.url ?? "");
      if (!methods.has(request.method ?? "")) throw noRoute(api, exchange);
      // A route knows what its body is, and clients label it with anything: curl -d says it is a form.
      delete request.headers["content-type"];
      api.routing(request, response);
    } catch (thrown) {
      refuse(exchange, thrown);
    }
  }

  const listener = new Listener({ handle, dialectOf, log, certificate });
  const api: Api = fastify({
    bodyLimit: SMALL_JSON_BYTES,
    exposeHeadRoutes: false,
    routerOptions: { maxParamLength: HEAD_MAX_BYTES },
    schemaController: { compilersFactory: COMPILERS },
    frameworkErrors: (_error, request) =>
      refuse(exchangeOf(request.raw), refusal("invalid_argument", "the URL is not valid")),
  }).withTypeProvider();
  const methods = new Set(api.supportedMethods);

  api.addHook("onRequest", (request, _reply, done) => {
    const exchange = exchangeOf(request.raw);
    exchange.route = request.routeOptions.url;
    done(request.is404 ? noRoute(api, exchange) : undefined);
  });
  api.setErrorHandler((thrown, request, reply) => {
    reply.hijack();
    refuse(exchangeOf(request.raw), thrown);
  });

  return {
    api,
    add(dialect, daemon) {
      dialects.push(dialect);
      api.register(
        (scope: Api, _options, done) => {
          scope.addContentTypeParser("*", (request: FastifyRequest) => parseBody(request, daemon));
          scope.addHook("onRoute", ({ schema }) => {
            if (schema) schema.response = { ...(schema.response as object), default: dialect.errorSchema };
          });
          dialect.routes(scope, daemon);
          done();
        },
        { prefix: dialect.prefix },
      );
    },
    async listen(host, port) {
      await api.ready();
      await listener.listen(host, port);
    },
    close: (graceMs) => listener.close(graceMs),
  };
}

/** Reads the body of a route that takes JSON, and leaves any other to its handler. */
async function parseBody(request: FastifyRequest, daemon: Daemon): Promise<unknown> {
  const { schema, bodyLimit } = request.routeOptions;
  if (!isJsonSchema(schema?.body)) return undefined;
  const checkKey = (): Promise<unknown> => daemon.keys.getIdentity({}, asCaller(request));
  return readJsonBody(exchangeOf(request.raw), bodyLimit, checkKey);
}

function noRoute(api: Api, { request }: Exchange): Error {
  const url = request.url ?? "";
  const path = url.replace(/\?.*/s, "");
  const allow = api.supportedMethods.filter((method) => api.findRoute({ method, url })).join(", ");
  if (!allow) return refusal("not_found", `there is no route ${path}; /openapi.json lists the routes`);
  const detail = `${path} does not take ${request.method}, only ${allow}`;
  return new HttpRefusal("method_not_allowed", detail, { headers: { allow } });
}
