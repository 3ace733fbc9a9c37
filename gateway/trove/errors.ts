import { Type } from "@sinclair/typebox";
import type { ErrorAnswer } from "../dialect.js";
import type { Failure, FailureReason } from "../http/failure.js";

const STATUSES: Record<FailureReason, number> = {
  invalid_argument: 400,
  invalid_path: 400,
  invalid_namespace: 400,
  malformed_json: 400,
  unauthenticated: 401,
  forbidden: 403,
  not_found: 404,
  method_not_allowed: 405,
  timeout: 408,
  not_a_directory: 409,
  not_a_file: 409,
  already_exists: 409,
  conflict: 409,
  too_large: 413,
  range_not_satisfiable: 416,
  invalid_field: 422,
  too_many_requests: 429,
  headers_too_large: 431,
  internal: 500,
  damaged: 500,
  unimplemented: 501,
  unavailable: 503,
  // A client that is still there to read this did not cancel: the server did, on its way down.
  canceled: 503,
  out_of_space: 507,
};

export const ErrorBody = Type.Object(
  {
    detail: Type.String({ description: "The cause, in words" }),
    code: Type.String({ enum: Object.keys(STATUSES) }),
    request_id: Type.String(),
  },
  { description: "An error" },
);

export function answerTo({ reason, detail, fields }: Failure, requestId: string): ErrorAnswer {
  return { status: STATUSES[reason], body: { detail, code: reason, request_id: requestId, ...fields } };
}
