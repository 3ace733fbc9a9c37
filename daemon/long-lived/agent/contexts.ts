import { Context } from "./context.js";
import type { Handlers } from "./main.js";
import type { Notice } from "./protocol.js";
import { Refusal } from "./refusal.js";

type Names = "start" | "run" | "input" | "signal" | "resize" | "output" | "forget";

/** The daemon bounds how many there are, and says when to forget one. */
export class Contexts {
  /** The sandbox's own variables. */
  env: Record<string, string> = {};
  private readonly all = new Map<string, Context>();

  constructor(private readonly onExit: (notice: Notice) => void) {}

  operations(): Pick<Handlers, Names> {
    return {
      start: async (launch) => {
        const base = {
          ...(process.env as Record<string, string>),
          ...(launch.terminal && { TERM: "xterm-256color" }),
        };
        const context = new Context({
          ...launch,
          env: { ...base, PWD: launch.cwd, ...this.env, ...launch.env },
        });
        const pid = await context.start(this.onExit);
        this.all.set(launch.contextId, context);
        return { pid };
      },
      run: ({ contextId, code }) => this.find(contextId).run(code),
      input: ({ contextId, data }) => this.find(contextId).write(data),
      signal: ({ contextId, signal }) =>
        signal === "SIGKILL" ? this.find(contextId).kill() : this.find(contextId).signal(signal),
      resize: ({ contextId, ...size }) => this.find(contextId).resize(size),
      output: ({ contextId, cursor, waits }) => this.find(contextId).read(cursor, waits),
      forget: ({ contextId }) => void this.all.delete(contextId),
    };
  }

  private find(id: string): Context {
    const context = this.all.get(id);
    if (context) return context;
    throw new Refusal("context_not_found", "there is no such context");
  }
}
