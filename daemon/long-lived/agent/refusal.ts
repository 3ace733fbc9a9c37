import type { AgentReason } from "./protocol.js";

export class Refusal extends Error {
  constructor(
    readonly reason: AgentReason,
    message: string,
  ) {
    super(message);
  }
}

const BY_CODE: Record<string, [AgentReason, string] | undefined> = {
  ENOENT: ["file_not_found", "does not exist"],
  EACCES: ["permission_denied", "may not be used by the sandbox's user"],
  EPERM: ["permission_denied", "may not be used by the sandbox's user"],
  EROFS: ["permission_denied", "is read-only"],
  EBUSY: ["permission_denied", "is a mount point"],
  EEXIST: ["already_exists", "exists"],
  ENOTEMPTY: ["already_exists", "is a directory that is not empty"],
  EISDIR: ["not_a_file", "is a directory"],
  ENXIO: ["not_a_file", "is no regular file"],
  ENOTDIR: ["not_a_directory", "is, or lies under, what is not a directory"],
  ENOSPC: ["out_of_space", "does not fit on the disk"],
  EDQUOT: ["out_of_space", "does not fit in the quota"],
  EAGAIN: ["too_many_requests", "cannot start: the sandbox is at its limit of processes"],
  EMFILE: ["too_many_requests", "cannot be opened: too many files are"],
};

/** What the caller is told of a failure. `subject` is what it asked about. */
export function refusalOf(error: unknown, subject?: string): Refusal {
  if (error instanceof Refusal) return error;
  const { code = "", message, path = subject } = error as NodeJS.ErrnoException;
  const [reason, text] = BY_CODE[code] ?? [];
  return reason
    ? new Refusal(reason, `${JSON.stringify(subject ?? path)} ${text}`)
    : new Refusal("invalid_argument", message);
}
