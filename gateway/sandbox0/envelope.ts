import { Type, type TObject, type TSchema, type TBoolean } from "@sinclair/typebox";
import type { ErrorAnswer } from "../dialect.js";
import type { Failure, FailureReason } from "../http/failure.js";
import { STATUSES } from "../http/statuses.js";

export const SANDBOX = "/sandboxes/:sandbox_id";
export const OfSandbox = Type.Object({ sandbox_id: Type.String() });
export const UINT32 = { minimum: 0, maximum: 2 ** 32 - 1 };
export const Variables = Type.Optional(
  Type.Record(Type.String(), Type.String(), { additionalProperties: false }),
);

export function Enveloped<Data extends TSchema>(data: Data): TObject<{ success: TBoolean; data: Data }> {
  return Type.Object({ success: Type.Boolean(), data });
}

export function enveloped<Data>(data: Data): { success: boolean; data: Data } {
  return { success: true, data };
}

/** Sandbox0's name for a reason, where it is not ours. */
const CODES: Partial<Record<FailureReason, string>> = {
  invalid_argument: "invalid_request",
  invalid_field: "invalid_request",
  invalid_path: "invalid_paths",
  invalid_namespace: "bad_request",
  malformed_json: "bad_request",
  unauthenticated: "unauthorized",
  already_exists: "path_exists",
  not_a_file: "path_not_file",
  not_a_directory: "path_not_directory",
  too_large: "file_too_large",
  canceled: "unavailable",
  internal: "internal_error",
  damaged: "internal_error",
};

export const ErrorBody = Type.Object(
  { success: Type.Boolean(), error: Type.Object({ code: Type.String(), message: Type.String() }) },
  { description: "An error" },
);

/** The routes of sandboxes themselves have one code for all that is wrong with a request. */
export function answerTo({ reason, detail }: Failure, _requestId: string, url = ""): ErrorAnswer {
  const isLifecycle = !/^[^?]*\/(contexts|files)/.test(url);
  const code = CODES[reason] ?? reason;
  const error = { code: isLifecycle && code === "invalid_request" ? "bad_request" : code, message: detail };
  return { status: reason === "invalid_field" ? 400 : STATUSES[reason], body: { success: false, error } };
}
