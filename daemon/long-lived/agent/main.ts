/**
 * The agent is the one program that a long-lived sandbox always runs. It starts processes, keeps their output and works
 * on files for the daemon, as the tenant and under the tenant's limits, so it can do nothing that a command could not.
 */
import { Socket } from "node:net";
import { createInterface } from "node:readline";
import { AGENT_HOME } from "../../sandbox/bubblewrap.js";
import { FD } from "../../sandbox/shell.js";
import { Contexts } from "./contexts.js";
import { fileOperations } from "./files.js";
import {
  LIMITS,
  type AnswerOf,
  type Line,
  type Operation,
  type Reply,
  type Request,
  type RequestOf,
} from "./protocol.js";
import { Publisher } from "./publisher.js";
import { refusalOf } from "./refusal.js";
import { Watcher } from "./watcher.js";

export type Handlers = {
  [Name in Operation]: (request: RequestOf<Name>) => AnswerOf<Name> | Promise<AnswerOf<Name>>;
};

// So that `pkill node` spares it.
process.title = "troved-agent";
// Node's own handler would open a debugger.
process.on("SIGUSR1", () => {});
process.env.PATH += `:${AGENT_HOME}`;

const send = (line: Line): void => void process.stdout.write(`${JSON.stringify(line)}\n`);
const publisher = new Publisher(send);
const watcher = new Watcher(send);
// A process's file events come before its end.
const contexts = new Contexts((notice) => void watcher.caughtUp().then(() => send(notice)));

const handlers: Handlers = {
  ...fileOperations(),
  ...contexts.operations(),
  async configure({ env, watchDir }) {
    contexts.env = env;
    await Promise.all([publisher.listen(), watchDir && watcher.start(watchDir)]);
  },
  watchAgain: () => watcher.restart(),
  signalAll({ signal }) {
    try {
      process.kill(-1, signal);
    } catch {
      // There is no other process.
    }
  },
  logged: ({ serial }) => publisher.confirm(serial),
};

async function answer({ id, name, request }: Request): Promise<void> {
  let reply: Reply;
  try {
    reply = { value: await handlers[name](request) };
  } catch (error) {
    const { reason, message } = refusalOf(error, (request as { path?: string }).path);
    reply = { reason, message };
  }
  const text = JSON.stringify(reply);
  for (let at = 0; at < text.length; at += LIMITS.sliceChars) {
    const end = at + LIMITS.sliceChars;
    send({ type: "reply", id, slice: text.slice(at, end), isLast: end >= text.length });
  }
}

const requests = new Socket({ fd: FD.go, readable: true, writable: false });
createInterface(requests).on("line", (line) => void answer(JSON.parse(line) as Request));
