import swagger from "@fastify/swagger";
import { Type } from "@sinclair/typebox";
import type { FastifySchema } from "fastify";
import type { Api } from "./http/schemas.js";

/** Serves a document made from the schemas of the routes that are added after this call. */
export async function serveOpenApi(api: Api): Promise<void> {
  await api.register(swagger, {
    exposeHeadRoutes: true,
    transform: nameWildcard,
    openapi: {
      openapi: "3.1.0",
      info: {
        title: "troved",
        version: "1",
        description:
          "Files and sandboxed commands for AI agents. " +
          "In a JSON body, unknown fields are ignored and null stands for an absent optional field.",
      },
      components: { securitySchemes: { key: { type: "http", scheme: "bearer" } } },
      security: [{ key: [] }],
    },
  });

  const schema = {
    operationId: "getOpenApi",
    summary: "This document",
    tags: ["server"],
    security: [],
    response: { 200: Type.Unsafe<object>({ type: "object" }) },
  };
  api.get("/openapi.json", { schema }, () => api.swagger());
}

/** The router's trailing `*` has no name, and OpenAPI needs one. */
function nameWildcard(route: { url: string; schema: FastifySchema }): { url: string; schema: FastifySchema } {
  const { url, schema } = route;
  if (!url.endsWith("*")) return { url, schema };
  const { "*": path, ...named } = (schema.params as ReturnType<typeof Type.Object>).properties;
  return {
    url: `${url.slice(0, -1)}:path`,
    schema: { ...schema, params: Type.Object({ ...named, path: path ?? Type.String() }) },
  };
}
