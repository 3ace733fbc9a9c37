import { Type } from "@sinclair/typebox";
import { DocumentService } from "../../proto/gen/troved/v1/documents_pb.js";
import type { Daemon } from "../daemon.js";
import { exchangeOf } from "../http/exchange.js";
import { rawContent, type Api } from "../http/schemas.js";
import { attachmentHeaders, sendPiece } from "../http/send.js";
import { originOf } from "../http/url.js";
import { asRosetCaller, PREFIX, routesOf } from "./routes.js";

export function downloadRoutes(api: Api, daemon: Daemon): void {
  const add = routesOf(api, daemon, "files");
  for (const [place, suffix] of [
    ["", ""],
    ["portal/", "InPortal"],
  ] as const) {
    add(
      `GET /${place}files/:file_id/download`,
      DocumentService.method.signDownload,
      "A URL that gives the file, or a variant, for an hour",
      {
        operationId: `rosetSignDownload${suffix}`,
        more: (_, request, { pass }) => ({
          pass: undefined,
          url: `${originOf(request.raw)}${PREFIX}/v1/downloads/${pass}`,
        }),
        adds: { url: Type.String() },
      },
    );
  }

  const schema = {
    tags: ["roset files"],
    operationId: "rosetDownload",
    summary: "Where such a URL leads",
    security: [],
    params: Type.Object({ pass: Type.String() }),
    response: { 200: rawContent("application/octet-stream", "The bytes, as an attachment") },
  };
  api.get("/v1/downloads/:pass", { schema }, async (request) => {
    const exchange = exchangeOf(request.raw);
    const { response } = exchange;
    for await (const { filename, sizeBytes, data } of daemon.documents.downloadDocument(
      {},
      asRosetCaller(request),
    )) {
      if (!response.headersSent)
        response.writeHead(200, { ...attachmentHeaders(filename), "content-length": `${sizeBytes}` });
      await sendPiece(exchange, data);
    }
    response.end();
  });
}
