import { Type } from "@sinclair/typebox";
import { isReason, refusal } from "../../proto/wire/errors.js";
import { rosetStatusOf } from "../../proto/wire/roset.js";
import type { ErrorAnswer } from "../dialect.js";
import type { Failure } from "../http/failure.js";
import { STATUSES } from "../http/statuses.js";

const CODES: Record<number, string> = {
  400: "BAD_REQUEST",
  401: "UNAUTHORIZED",
  402: "QUOTA_EXCEEDED",
  403: "FORBIDDEN",
  404: "NOT_FOUND",
  409: "CONFLICT",
  413: "PAYLOAD_TOO_LARGE",
  429: "RATE_LIMITED",
  500: "INTERNAL_ERROR",
  503: "UNAVAILABLE",
};

export const ErrorBody = Type.Object(
  {
    error: Type.String(),
    code: Type.String(),
    requestId: Type.String(),
    retryAfter: Type.Optional(Type.Integer()),
  },
  { description: "An error" },
);

export function answerTo({ reason, detail }: Failure, requestId: string): ErrorAnswer {
  const status = isReason(reason) ? rosetStatusOf(refusal(reason, "").code, reason) : STATUSES[reason];
  const retryAfter = status === 429 ? 1 : undefined;
  return {
    status,
    body: { error: detail, code: CODES[status] ?? reason.toUpperCase(), requestId, retryAfter },
  };
}
