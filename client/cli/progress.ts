import { formatBytes } from "../sdk/summary.js";

const REDRAW_MS = 100;
const BAR_CELLS = 24;

/** A bar on the last line of a terminal. Anywhere else it shows nothing. */
export class Progress {
  private bytes = 0;
  private files = 0;
  private drawnAtMs = -Infinity;
  private readonly startMs = performance.now();

  constructor(private readonly total: { bytes: number; files: number }) {}

  /** Counts the pieces as they pass. */
  async *watch(pieces: AsyncIterable<Uint8Array>): AsyncGenerator<Uint8Array> {
    for await (const piece of pieces) {
      yield piece;
      this.add(piece.length, 0);
    }
  }

  add(bytes: number, files: number): void {
    this.bytes += bytes;
    this.files += files;
    const nowMs = performance.now();
    if (!process.stderr.isTTY || nowMs - this.drawnAtMs < REDRAW_MS) return;
    this.drawnAtMs = nowMs;
    const share = Math.min(1, (this.bytes + this.files) / (this.total.bytes + this.total.files));
    const rate = formatBytes(Math.round((1000 * this.bytes) / (nowMs - this.startMs)));
    const columns = [
      "█".repeat(Math.round(share * BAR_CELLS)).padEnd(BAR_CELLS, "░"),
      `${Math.floor(100 * share)}%`.padStart(4),
      `${formatBytes(this.bytes)} of ${formatBytes(this.total.bytes)}`,
      `${this.files}/${this.total.files} files`,
      `${rate}/s`,
    ];
    this.clear();
    process.stderr.write(columns.join("  ").slice(0, (process.stderr.columns || 80) - 1));
  }

  clear(): void {
    if (process.stderr.isTTY) process.stderr.write("\r\x1b[K");
  }
}
