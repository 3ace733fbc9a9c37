import { setTimeout as delay } from "node:timers/promises";
import type { Namespace, Server } from "../server.js";

/** One call as its client saw it. Without a status of 200, a change may or may not have happened. */
export interface Call {
  kind: "append" | "write" | "read" | "revoked";
  namespace: string;
  token: string;
  via: Server;
  startMs: number;
  endMs: number;
  status?: number;
  body?;
}

const PAUSE_MS = 150;
const GIVE_UP_MS = 2500;

/** Clients that work through whichever hosts, and all that they saw. */
export class History {
  readonly calls: Call[] = [];
  /** What a reader got that resumes the event stream, on the next host, whenever it ends or stalls. */
  readonly streamed = [];
  private readonly loops = [];
  private isStopped = false;

  constructor(private readonly servers: Server[]) {}

  /** Each token is appended to `log` by a command, or written to a file of that name. */
  work(namespace: string) {
    this.loop(async (via, turn) => {
      const [ns, token] = [via.namespace(namespace), `t${this.calls.length}`];
      const kind = ["append", "write", "append", "read"][turn % 4];
      if (kind === "append")
        await this.record(kind, ns, token, "/v1/exec", { command: `echo ${token} >>log; wc -l <log` });
      else if (kind === "write")
        await this.record(kind, ns, token, "/write", { path: token, content: token });
      else await this.record(kind, ns, token, "/v1/files/content?path=log");
    });
  }

  tryRevoked(namespace: string, key: string) {
    this.loop((via) =>
      this.record("revoked", via.namespace(namespace, key), `t${this.calls.length}`, "/v1/checkpoints"),
    );
  }

  follow(afterId: string) {
    this.loop(async (via) => {
      const headers = { "last-event-id": this.streamed.at(-1)?.id ?? afterId };
      let rest = "";
      try {
        const response = await via
          .workspace()
          .fetch("/events/stream", { headers, signal: AbortSignal.timeout(GIVE_UP_MS) });
        for await (const piece of response.body.pipeThrough(new TextDecoderStream())) {
          const frames = (rest + piece).split("\n\n");
          rest = frames.pop();
          for (const frame of frames.filter((one) => /^id:/m.test(one) && /^data:/m.test(one)))
            this.streamed.push(JSON.parse(/^data: (.*)/m.exec(frame)[1]));
        }
      } catch {
        // The next host takes it up.
      }
    });
  }

  /** The first change of a namespace that began after `sinceMs` and was acknowledged. */
  changeOf(namespace: string, sinceMs: number) {
    return this.calls.find(
      (call) =>
        call.namespace === namespace &&
        /append|write/.test(call.kind) &&
        call.startMs > sinceMs &&
        call.status === 200,
    );
  }

  async stop() {
    this.isStopped = true;
    await Promise.all(this.loops);
  }

  private loop(step) {
    const run = async (turn) => {
      for (; !this.isStopped; await delay(PAUSE_MS))
        await step(this.servers[++turn % this.servers.length], turn);
    };
    this.loops.push(run(this.loops.length));
  }

  /** It waits for a slow call only so long, but still records how that ends. */
  private async record(kind, ns: Namespace, token, route, body?) {
    const call: Call = {
      kind,
      namespace: ns.name,
      token,
      via: ns.server,
      startMs: Date.now(),
      endMs: Infinity,
    };
    this.calls.push(call);
    const init = {
      method: body ? "POST" : "GET",
      body: JSON.stringify(body),
      headers: { "x-request-id": token },
      signal: AbortSignal.timeout(40_000),
    };
    const answered = ns
      .fetch(route, init)
      .then(async (response) =>
        Object.assign(call, { body: await response.json(), status: response.status, endMs: Date.now() }),
      )
      .catch(() => {});
    this.loops.push(answered);
    await Promise.race([answered, delay(GIVE_UP_MS / 5)]);
  }
}
