import { Type } from "@sinclair/typebox";
import { DocumentJobService } from "../../proto/gen/troved/v1/document_jobs_pb.js";
import { DocumentService, EmbeddedChunkSchema } from "../../proto/gen/troved/v1/documents_pb.js";
import type { Plain } from "../../proto/wire/plain.js";
import type { Daemon } from "../daemon.js";
import type { Api } from "../http/schemas.js";
import { DELETED, routesOf, shown } from "./routes.js";

/** Gathers a query's `metadata.KEY` parameters. */
function withFilter(query: Plain): Plain {
  const wanted = Object.entries(query).filter(([name]) => name.startsWith("metadata."));
  return {
    ...query,
    metadata: Object.fromEntries(wanted.map(([name, value]) => [name.slice("metadata.".length), value])),
  };
}

export function fileRoutes(api: Api, daemon: Daemon): void {
  const [add, files, jobs] = [
    routesOf(api, daemon, "files"),
    DocumentService.method,
    DocumentJobService.method,
  ];
  for (const [place, suffix] of [
    ["", ""],
    ["portal/", "InPortal"],
  ] as const) {
    add(
      `GET /${place}files`,
      files.listDocuments,
      "List a space's files. `metadata.KEY` filters by metadata",
      {
        operationId: `rosetListDocuments${suffix}`,
        prepare: withFilter,
      },
    );
    add(`GET /${place}files/:file_id`, files.getDocument, "Describe a file", {
      operationId: `rosetGetDocument${suffix}`,
      from: "file",
    });
  }
  add("DELETE /files/:file_id", files.deleteDocument, "Delete a file with its jobs and variants", DELETED);
  add("DELETE /files", files.deleteDocuments, "Delete up to 100", { hasBody: true });
  add("GET /batches/:batch_id", files.getBatch, "How far a batch is", {
    more: ({ batch_id, files }) => ({ id: batch_id, results: files }),
  });
  add("GET /files/:file_id/variants", files.listVariants, "List a file's variants");
  add(
    "GET /files/:file_id/variants/:type",
    files.getVariant,
    "One variant, with its details as further members",
    {
      from: "variant",
      more: ({ type }, request, { details, chunks }) => ({
        ...details,
        ...(type === "embeddings" && {
          chunks: chunks.map((chunk) => shown(EmbeddedChunkSchema, chunk, request)),
        }),
      }),
    },
  );

  add("GET /spaces", files.listSpaces, "List the spaces that have files");
  add("GET /spaces/:space/stats", files.getSpaceStats, "Count a space's files");
  add("DELETE /spaces/:space", files.deleteSpace, "Delete a space's documents", DELETED);

  add("POST /files/:file_id/process", jobs.processDocument, "Process a file again", {
    status: 201,
    from: "job",
    more: ({ id }) => ({ job_id: id }),
    adds: { job_id: Type.String() },
  });
  add("POST /files/process-batch", jobs.processDocuments, "Process several files, or a connection's", {
    status: 201,
  });
  add("GET /jobs", jobs.listJobs, "List jobs, newest first");
  add("GET /jobs/:job_id", jobs.getJob, "Describe a job", { from: "job" });
  add("POST /jobs/:job_id/cancel", jobs.cancelJob, "Cancel one that has not ended", { from: "job" });
  add("POST /jobs/:job_id/retry", jobs.retryJob, "Queue one again that failed or was cancelled", {
    from: "job",
    aliases: { skipExistingVariants: "skip_existing_variants" },
  });
}
