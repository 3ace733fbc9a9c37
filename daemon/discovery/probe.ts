import type { Logger } from "../../proto/wire/log.js";
import { messageOf } from "../../proto/wire/message.js";

/** How long a verdict stands, so that no number of callers adds load. */
const FRESH_MS = { good: 2000, bad: 500 };
/** After this, whoever asks gets the verdict so far. */
const WAIT_MS = 3000;

/** Tries a part of the server for real, when someone asks about its health. */
export class Probe {
  private running?: { done: Promise<void>; sinceMs: number };
  private failure?: string;
  private freshUntilMs = 0;

  /** A try that takes longer than `patienceMs` counts as failed until it ends. */
  constructor(
    private readonly part: string,
    private readonly attempt: () => Promise<unknown>,
    private readonly patienceMs: number,
    private readonly log: Logger,
  ) {}

  get isGood(): boolean {
    return (
      this.failure === undefined && performance.now() - (this.running?.sinceMs ?? Infinity) < this.patienceMs
    );
  }

  /** For when the part has just been seen to work. */
  reset(): void {
    [this.running, this.failure, this.freshUntilMs] = [
      undefined,
      undefined,
      performance.now() + FRESH_MS.good,
    ];
  }

  async refresh(): Promise<void> {
    if (performance.now() < this.freshUntilMs) return;
    const { done, sinceMs } = (this.running ??= { sinceMs: performance.now(), done: this.run() });
    let timer: NodeJS.Timeout | undefined;
    // A timer may be a millisecond early.
    await Promise.race([
      done,
      new Promise((late) => (timer = setTimeout(late, sinceMs + WAIT_MS + 2 - performance.now()))),
    ]);
    clearTimeout(timer);
  }

  private async run(): Promise<void> {
    const failure = await Promise.resolve()
      .then(this.attempt)
      .then(() => undefined, messageOf);
    if (failure && failure !== this.failure)
      this.log.error({ part: this.part, cause: failure }, "the server is not ready");
    [this.running, this.failure] = [undefined, failure];
    this.freshUntilMs = performance.now() + (failure ? FRESH_MS.bad : FRESH_MS.good);
  }
}
