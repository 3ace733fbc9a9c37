import { Type } from "@sinclair/typebox";
import type { ErrorAnswer } from "../dialect.js";
import type { Failure } from "../http/failure.js";
import { STATUSES } from "../http/statuses.js";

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
