import { refusal } from "../../proto/wire/errors.js";

export const QUEUE = { perNamespace: 64, total: 512, waitMs: 5000 };
/** This share of the host's places is kept for namespaces that run nothing yet. */
const RESERVE = 1 / 8;

export interface Concurrency {
  execConcurrency: number;
  execNamespaceConcurrency: number;
}

/** Gives a place back. */
type Release = () => void;

interface Waiter {
  grant(): void;
  refuse(error: Error): void;
}

interface Line {
  key: string;
  running: number;
  waiting: Waiter[];
}

/** Bounds the running commands. A place that comes free goes to the waiting namespace that runs the fewest. */
export class Admission {
  /** Among equals the first is served. One that gives a place back moves to the end. */
  private readonly lines = new Map<string, Line>();
  private running = 0;
  private waiting = 0;

  constructor(private readonly limits: Concurrency) {}

  get counts(): { running: number; waiting: number } {
    return { running: this.running, waiting: this.waiting };
  }

  get isIdle(): boolean {
    return this.lines.size === 0;
  }

  async admit(key: string, signal?: AbortSignal): Promise<Release> {
    if (signal?.aborted) throw canceled();
    const line = this.lines.get(key) ?? { key, running: 0, waiting: [] };
    if (this.hasRoom(line)) return this.take(line);
    if (line.waiting.length >= QUEUE.perNamespace) throw this.tooMany(line);
    if (this.waiting >= QUEUE.total) this.displaceFor(line);
    return this.wait(line, signal);
  }

  private hasRoom({ running }: Line): boolean {
    const { execConcurrency, execNamespaceConcurrency } = this.limits;
    const reserved = running === 0 ? 0 : Math.floor(execConcurrency * RESERVE);
    return running < execNamespaceConcurrency && this.running < execConcurrency - reserved;
  }

  private take(line: Line): Release {
    line.running++;
    this.running++;
    this.lines.set(line.key, line);
    return () => {
      line.running--;
      this.running--;
      this.lines.delete(line.key);
      this.lines.set(line.key, line);
      this.forgetIfEmpty(line);
      this.grantNext();
    };
  }

  private grantNext(): void {
    let next: Line | undefined;
    for (const line of this.lines.values()) {
      if (line.waiting.length > 0 && this.hasRoom(line) && line.running < (next?.running ?? Infinity))
        next = line;
    }
    next?.waiting[0]?.grant();
  }

  /** Makes room in a full queue at the cost of the namespace with most in it, or refuses if that is `line`. */
  private displaceFor(line: Line): void {
    const longest = [...this.lines.values()].reduce((a, b) => (b.waiting.length > a.waiting.length ? b : a));
    if (longest.waiting.length <= line.waiting.length + 1) throw this.tooMany(line);
    longest.waiting.at(-1)?.refuse(this.tooMany(longest));
  }

  private wait(line: Line, signal?: AbortSignal): Promise<Release> {
    return new Promise((resolve, reject) => {
      const leave = (): void => {
        clearTimeout(timeout);
        signal?.removeEventListener("abort", onAbort);
        line.waiting.splice(line.waiting.indexOf(waiter), 1);
        this.waiting--;
      };
      const waiter: Waiter = {
        grant: () => {
          leave();
          resolve(this.take(line));
        },
        refuse: (error) => {
          leave();
          this.forgetIfEmpty(line);
          reject(error);
        },
      };
      const onAbort = (): void => waiter.refuse(canceled());
      const timeout = setTimeout(() => waiter.refuse(this.tooMany(line)), QUEUE.waitMs);
      signal?.addEventListener("abort", onAbort);
      line.waiting.push(waiter);
      this.waiting++;
      this.lines.set(line.key, line);
    });
  }

  private forgetIfEmpty({ key, running, waiting }: Line): void {
    if (running === 0 && waiting.length === 0) this.lines.delete(key);
  }

  private tooMany({ running }: Line): Error {
    const { execConcurrency, execNamespaceConcurrency } = this.limits;
    return refusal(
      "too_many_requests",
      running >= execNamespaceConcurrency
        ? `a namespace may run ${execNamespaceConcurrency} commands at once, and no place came free`
        : `the server is at its limit of ${execConcurrency} commands, and no place came free`,
    );
  }
}

function canceled(): Error {
  return refusal("canceled", "the call was canceled before its command started");
}
