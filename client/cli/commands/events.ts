import { once } from "node:events";
import type { Command } from "commander";
import { summaryOf } from "../../sdk/summary.js";
import type { FollowOptions, WebhookEvent } from "../../sdk/types.js";
import { count, list, pastTime, span } from "../arguments.js";
import { define, profileOf, workspaceOf, type Common } from "../context.js";
import { localTime, note, say, sayJson, shorten, styled } from "../terminal.js";
import { noteMore } from "./history.js";

type Options = Common & { types?: string[]; since?: string; verbose?: boolean };

const STYLES = {
  file: "green",
  exec: "cyan",
  process: "cyan",
  key: "yellow",
  snapshot: "magenta",
  checkpoint: "magenta",
} as const;
const SUBJECT_CHARS = 60;

export function addEventCommands(program: Command): void {
  const group = program.command("events").description("the workspace's event log");
  for (const parent of [program, group]) {
    withFilters(define(parent, "tail", "show events as they happen", "json"))
      .option(
        "--since <time>",
        "start from now, a span ago such as 1h30m, or an ISO time (default: now)",
        (text) => (text === "now" ? "" : pastTime(text)),
      )
      .option("--interval <seconds>", "the longest wait between tries to reconnect (default: 2)", span)
      .option("--idle <seconds>", "say so after this long without an event; 0 for never (default: 30)", span)
      .action(tail);
  }
  withFilters(define(group, "list", "list events, newest first", "json"))
    .option("--since <time>", "only after a span ago such as 1h30m, or an ISO time", pastTime)
    .option("--limit <count>", "how many", count, 20)
    .option("--cursor <cursor>", "go on after an earlier page")
    .action(async (options: Options & { limit: number; cursor?: string }, command: Command) => {
      const page = await workspaceOf(profileOf(command)).listEvents(options);
      for (const event of page.events) sayEvent(event, options);
      if (page.events.length === 0 && !options.json) note(styled("dim", "(no events)"));
      noteMore(page);
    });
}

function withFilters(command: Command): Command {
  return command
    .option("-n, --namespace <name>", "only this namespace's")
    .option("-t, --types <types>", "only these types, with commas between them", list)
    .option("-v, --verbose", "with whole commands, and the first line of their output");
}

/** Tells of outages, each once, and of gaps. `onFirst` is called when the first connection is made. */
export function outageNotes(onFirst: () => void): Pick<FollowOptions, "onConnection" | "onGap"> {
  let state: "new" | "up" | "down" = "new";
  return {
    onGap: () => note(styled("yellow", "· some events left the log before they could be read")),
    onConnection(lost) {
      if (lost && state === "up") note(styled("yellow", `· ${lost.message}; reconnecting`));
      if (!lost && state === "down") note(styled("dim", "· reconnected"));
      if (!lost && state === "new") onFirst();
      state = lost ? "down" : "up";
    },
  };
}

async function tail(
  options: Options & { interval?: number; idle?: number },
  command: Command,
): Promise<void> {
  const profile = profileOf(command);
  const { namespace, types, since, json, interval, idle = 30_000 } = options;
  const quiet =
    json || idle === 0
      ? undefined
      : setTimeout(() => note(styled("dim", `· idle (${idle / 1000}s)`)), idle).unref();
  const filters = `${namespace ? ` namespace=${namespace}` : ""}${types ? ` types=${types.join()}` : ""}`;
  const notes = outageNotes(
    () => json || note(styled("blue", `tailing ${profile.workspace_id}${filters}  (Ctrl-C to stop)`)),
  );
  const follow = {
    namespace,
    types,
    since: since || undefined,
    reconnectMs: Math.max(interval ?? 2000, 100),
    ...notes,
  };
  for await (const event of workspaceOf(profile).events(follow)) {
    sayEvent(event, options);
    quiet?.refresh();
    if (process.stdout.writableNeedDrain) await once(process.stdout, "drain");
  }
}

function sayEvent(event: WebhookEvent, { json, verbose }: Options): void {
  if (json) return sayJson({ ...event, event_id: event.id });
  const time = localTime(event.created_at, true);
  const isToday = time.startsWith(localTime(new Date().toISOString()).slice(0, 10));
  const { subject, remark, isFailure } = summaryOf(event);
  const style = (STYLES[event.type.split(".")[0] as keyof typeof STYLES] as "cyan" | undefined) ?? "blue";
  say(
    styled("dim", `${time.slice(isToday ? 11 : 5)}  `),
    styled(style, event.type.padEnd(20)),
    `${(event.namespace ?? "-").padEnd(16)} `,
    `${verbose || event.type.startsWith("file.") ? subject : shorten(subject, SUBJECT_CHARS)}  `,
    styled(isFailure ? "red" : "dim", remark),
  );
  const { stdout } = event.data;
  if (verbose && typeof stdout === "string" && stdout !== "")
    say(styled("dim", `          ${stdout.split("\n")[0]}`));
}
