/** Why a job failed, in a code for programs and words for people. */
export class JobFailure extends Error {
  constructor(
    readonly code:
      | "empty_file"
      | "encrypted_file"
      | "damaged_file"
      | "wrong_type"
      | "unsupported_format"
      | "too_large"
      | "tool_missing"
      | "provider_not_configured"
      | "provider_error"
      | "bucket_error"
      | "quota_exceeded"
      | "timeout"
      | "interrupted"
      | "internal_error",
    message: string,
  ) {
    super(message);
  }
}
