import { refusal, type Reason } from "../../proto/wire/errors.js";
import { Errno, type ErrnoCode } from "../store/errno.js";
import { ArchiveError } from "./tar/member.js";

const REASONS: Partial<Record<ErrnoCode, Reason>> = {
  EDQUOT: "out_of_space",
  ENOSPC: "out_of_space",
  EIO: "damaged",
};

/** The core's errnos that an archive can cause and that come with no words of their own. */
const CAUSES: Partial<Record<ErrnoCode, string>> = {
  EMLINK: "its target has too many hard links",
  E2BIG: "an extended attribute's value is too large",
  ERANGE: "an extended attribute's name is too long",
  ENOSPC: "it has too many extended attributes",
};

/** Adds to an expected failure where in the archive it happened. Any other error passes unchanged. */
export function placed(error: unknown, place: string): unknown {
  if (error instanceof ArchiveError) return new ArchiveError(`${place}: ${error.message}`, error.reason);
  if (!(error instanceof Errno)) return error;
  const cause = error.message === error.code ? CAUSES[error.code] : undefined;
  return new ArchiveError(`${place}: ${cause ?? error.message}`, cause ? undefined : REASONS[error.code]);
}

/** Runs `work`, and turns an archive's fault into a refusal. A `malformed` one is the caller's fault, or ours. */
export async function refusing<T>(action: string, malformed: Reason, work: () => Promise<T>): Promise<T> {
  try {
    return await work();
  } catch (error) {
    if (!(error instanceof ArchiveError)) throw error;
    const reason = error.reason === "invalid_argument" ? malformed : error.reason;
    throw refusal(reason, `cannot ${action}: ${error.message}`);
  }
}
