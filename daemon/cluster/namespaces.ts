import { fromJson, type JsonValue } from "@bufbuild/protobuf";
import type { ServiceImpl } from "@connectrpc/connect";
import { NamespaceInfoSchema, type NamespaceService } from "../../proto/gen/troved/v1/namespaces_pb.js";
import { decodeCursor, encodeCursor, pageLimit } from "../../proto/wire/paging.js";
import { authorizeNamespace, authorizeNamespaces } from "../access/authorize.js";
import type { CatchUp } from "../events/relay.js";
import { records, type Postgres } from "../state/postgres.js";
import type { Router } from "./router.js";

type Namespaces = ServiceImpl<typeof NamespaceService>;

/** The two calls that are about more than one namespace, and so differ in a cluster. */
export function clusterNamespaces(
  local: Namespaces,
  {
    db,
    router,
    catchUp,
    lossWindowMs,
  }: { db: Postgres; router: Router; catchUp: CatchUp; lossWindowMs: number },
): Namespaces {
  return {
    ...local,

    async listNamespaces(request, context) {
      const [{ workspaceId, name: lock }, limit] = [authorizeNamespaces(context), pageLimit(request.limit)];
      const [, last = ""] = decodeCursor("namespaces", request.cursor) ?? [];
      await catchUp({ workspaceId, namespace: lock });
      const found = await records<JsonValue>(
        db,
        `SELECT summary record FROM placements WHERE workspace_id = $1 AND name > $2 AND ($3 = '' OR name = $3)
         AND summary IS NOT NULL ORDER BY name LIMIT $4`,
        ...[workspaceId, last, lock, limit + 1],
      );
      const namespaces = found
        .slice(0, limit)
        .map((info) => fromJson(NamespaceInfoSchema, info, { ignoreUnknownFields: true }));
      const nextCursor =
        found.length > limit ? encodeCursor("namespaces", [workspaceId, namespaces.at(-1)!.name]) : "";
      return { namespaces, nextCursor };
    },

    // The copy shares its parent's blocks, so it starts on the same host.
    forkNamespace(request, context) {
      const fork = async (): Promise<Awaited<ReturnType<Namespaces["forkNamespace"]>>> =>
        local.forkNamespace(request, context);
      return request.name
        ? router.beside(authorizeNamespace(context, request.name), lossWindowMs, context.signal, fork)
        : fork();
    },
  };
}
