import { Type } from "@sinclair/typebox";
import { ConnectionService, NodeService } from "../../proto/gen/troved/v1/connections_pb.js";
import type { Plain } from "../../proto/wire/plain.js";
import type { Daemon } from "../daemon.js";
import type { Api } from "../http/schemas.js";
import { DELETED, routesOf } from "./routes.js";

const ONE = "/connections/:connection_id";
const NEW = { status: 201, from: "connection", aliases: { bucket_name: "bucket", base_prefix: "prefix" } };
const UPLOAD = {
  more: ({ node }: Plain) => ({ node_id: (node as Plain).id }),
  adds: { node_id: Type.String() },
};

export function connectionRoutes(api: Api, daemon: Daemon): void {
  const [add, rpc, nodes] = [
    routesOf(api, daemon, "connections"),
    ConnectionService.method,
    NodeService.method,
  ];
  add("POST /connections", rpc.createConnection, "Link a bucket", NEW);
  add("POST /connections/verify", rpc.verifyConnection, "Link a bucket if it can be listed", {
    ...NEW,
    more: ({ status }) => ({ verified: status === "active" }),
    adds: { verified: Type.Boolean() },
  });
  add("POST /connections/start", rpc.getSetupSteps, "How to get credentials for a provider");
  add("POST /connections/list-buckets", rpc.listBuckets, "The buckets that credentials can see");
  add("GET /connections/providers", rpc.listBucketProviders, "The kinds of bucket");
  add("GET /connections", rpc.listConnections, "List the connections");
  add(`GET ${ONE}`, rpc.getConnection, "Describe one", { from: "connection" });
  add(`DELETE ${ONE}`, rpc.deleteConnection, "Forget one, and leave its bucket", DELETED);
  add(`POST ${ONE}/test`, rpc.testConnection, "Try to list its bucket");
  add(`POST ${ONE}/sync`, rpc.startSync, "Make its nodes match the bucket, in the background", {
    from: "sync",
  });
  add(`POST ${ONE}/sync/preview`, rpc.previewSync, "What a sync would change");
  add(`GET ${ONE}/sync/progress`, rpc.getSyncProgress, "How far the latest sync is");
  add(`GET ${ONE}/sync/history`, rpc.listSyncs, "The last 100 syncs");
  add(`GET ${ONE}/browse`, rpc.browseBucket, "List the bucket itself");
  add(`GET ${ONE}/enumerate`, rpc.browseBucket, "The same, as Roset's client calls it", {
    operationId: "rosetEnumerateBucket",
  });
  add(`POST ${ONE}/upload`, nodes.beginNodeUpload, "A signed URL for a new object", {
    ...UPLOAD,
    operationId: "rosetUploadToConnection",
  });

  add("GET /nodes", nodes.listNodes, "List what syncs have found");
  add("GET /nodes/search", nodes.listNodes, "Find nodes by name", { operationId: "rosetSearchNodes" });
  add("GET /nodes/:node_id", nodes.getNode, "Describe a node", { from: "node" });
  add("GET /nodes/:parent_id/children", nodes.listNodes, "List a folder", {
    operationId: "rosetListChildren",
  });
  add("PATCH /nodes/:node_id", nodes.updateNode, "Rename or move the record", {
    from: "node",
    prepare: (body) => ({ ...body, parent_id: body.parent_id === null ? "null" : body.parent_id }),
  });
  add("DELETE /nodes/:node_id", nodes.deleteNode, "Forget a node, and leave its object", DELETED);
  add("GET /nodes/:node_id/download", nodes.signNodeDownload, "A signed URL for its object");
  add("POST /nodes/upload/init", nodes.beginNodeUpload, "A signed URL for a new object", UPLOAD);
  add("POST /nodes/upload/commit", nodes.commitNodeUpload, "Process an object that was uploaded");
}
