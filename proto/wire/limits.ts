export const KiB = 1024;
export const MiB = 1024 * KiB;
export const GiB = 1024 * MiB;

export const WRITE_MAX_BYTES = 10 * MiB;
export const UPLOAD_MAX_BYTES = 100 * MiB;
export const READ_MAX_BYTES = MiB;
export const SCRIPT_MAX_BYTES = MiB;
export const STDIN_MAX_BYTES = MiB;

/** One RPC message: the largest write in base64, as Connect's JSON form sends it, and room for the rest. */
export const MESSAGE_MAX_BYTES = 16 * MiB;

/** The size of the pieces in which snapshots and output are streamed. */
export const PIECE_BYTES = 256 * KiB;
/** The same for a file's body, which passes through fewer buffers and so can afford larger ones. */
export const FILE_PIECE_BYTES = MiB;

/** How much of a disk stays free when tenants can write no more. */
export function headroomOf(diskBytes: number): number {
  return Math.min(64 * MiB, diskBytes / 8);
}
