import { execa } from "execa";
import { isWithin, NON_PUBLIC, parseRange } from "../../../network/ranges.js";

/** The host's own public addresses and ranges, kept up to date. */
export class HostAddresses {
  current: string[] = [];
  private reading: Promise<void> = Promise.resolve();
  private isStale = false;

  /** After `onLost`, `current` can no longer be trusted. */
  constructor(
    private readonly onChange: () => void,
    private readonly onLost: (error: unknown) => void,
  ) {}

  async start(): Promise<void> {
    const monitor = execa("ip", ["monitor", "route"], { stdin: "ignore", buffer: false, cleanup: false });
    monitor.catch(() => {});
    monitor.stdout.on("data", (data: Buffer) => data.includes("local ") && this.refresh());
    await (this.reading = this.read());
    monitor.then(this.onLost, this.onLost);
    // The monitor does not say when it has begun to listen.
    setTimeout(() => this.refresh(), 1000);
  }

  private refresh(): void {
    if (this.isStale) return;
    this.isStale = true;
    this.reading = this.reading.then(() => this.read()).catch(this.onLost);
  }

  /** From the routes, as these also hold the addresses of interfaces that are down, and whole local ranges. */
  private async read(): Promise<void> {
    this.isStale = false;
    const { stdout } = await execa("ip", ["-json", "route", "show", "table", "all", "type", "local"]);
    const ranges = (JSON.parse(stdout || "[]") as { dst: string }[]).flatMap(
      ({ dst }) => parseRange(dst) ?? [],
    );
    const found = [...new Set(ranges)].filter((range) => !isWithin(range.split("/")[0]!, NON_PUBLIC)).sort();
    if (found.join() === this.current.join()) return;
    this.current = found;
    this.onChange();
  }
}
