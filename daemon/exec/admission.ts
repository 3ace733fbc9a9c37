import { refusal } from "../../proto/wire/errors.js";

const MAX_COMMANDS = 256;
const MAX_COMMANDS_PER_NAMESPACE = 64;

/** Counts running commands, and refuses one too many at once. */
export class Admission {
  private readonly perNamespace = new Map<string, number>();
  private total = 0;

  get isIdle(): boolean {
    return this.total === 0;
  }

  /** Takes a place, and returns the function that gives it back. */
  admit(namespaceKey: string): () => void {
    if ((this.perNamespace.get(namespaceKey) ?? 0) >= MAX_COMMANDS_PER_NAMESPACE) {
      throw refusal(
        "too_many_requests",
        `a namespace may run ${MAX_COMMANDS_PER_NAMESPACE} commands at once`,
      );
    }
    if (this.total >= MAX_COMMANDS) {
      throw refusal("too_many_requests", `the server is running its limit of ${MAX_COMMANDS} commands`);
    }
    this.count(namespaceKey, 1);
    return () => this.count(namespaceKey, -1);
  }

  private count(namespaceKey: string, change: number): void {
    this.total += change;
    const running = (this.perNamespace.get(namespaceKey) ?? 0) + change;
    if (running === 0) this.perNamespace.delete(namespaceKey);
    else this.perNamespace.set(namespaceKey, running);
  }
}
