import type { Command } from "commander";
import type { TroveClient } from "../../sdk/client.js";
import { everyItem } from "../../sdk/paging.js";
import { patchOf } from "../../sdk/patch.js";
import { describeCheckpoint } from "../../sdk/summary.js";
import type { Change } from "../../sdk/types.js";
import { count } from "../arguments.js";
import { answer, clientOf, define, type Common } from "../context.js";
import { CliError } from "../failure.js";
import { localTime, note, say, sayTable, shorten, styled, type Part } from "../terminal.js";

const MARKS = { created: ["green", "A"], modified: ["yellow", "M"], deleted: ["red", "D"] } as const;
const PATCH_STYLES = { "+": "green", "-": "red", "@": "cyan" } as const;

export function changeLine({ path, change, is_dir }: Change): Part {
  return styled(MARKS[change][0], `${MARKS[change][1]} ${path}${is_dir ? "/" : ""}`);
}

export function addHistoryCommands(program: Command): void {
  define(
    program,
    "undo [checkpoint]",
    "take back the last change, or go back to a checkpoint",
    "namespace",
    "json",
  ).action(undo);
  define(
    program,
    "diff [from] [to]",
    "list what changed since a checkpoint, or what undo would take back",
    "namespace",
    "json",
  )
    .option("-p, --patch", "with the changed lines of text files")
    .action(diff);
  define(program, "history", "list checkpoints, each with the command that followed it", "namespace", "json")
    .option("--limit <count>", "how many", count, 20)
    .option("--cursor <cursor>", "go on after an earlier page")
    .action(history);

  const checkpoint = program
    .command("checkpoint")
    .description("instant save points, kept until they are deleted");
  define(checkpoint, "create", "keep the present state", "namespace", "json")
    .option("--label <text>", "a name for it")
    .action(async (options: Common & { label?: string }, command: Command) => {
      const made = await clientOf(command).createCheckpoint(options.label);
      answer(options, made, () => say(styled("green", `created ${made.checkpoint_id}`)));
    });
  define(checkpoint, "delete <id>", "delete one", "namespace").action(
    async (id: string, _: Common, command: Command) => {
      await clientOf(command).deleteCheckpoint(id);
      say(`deleted ${id}`);
    },
  );
}

async function undo(id: string | undefined, options: Common, command: Command): Promise<void> {
  const client = clientOf(command);
  const last = id === undefined ? await client.lastChange() : undefined;
  const restored = id ?? last?.checkpoint_id;
  if (restored === undefined) throw new CliError(`there is nothing to undo in ${client.namespace}`);
  const checkpoint_id = await client.restoreCheckpoint(restored);
  const { changes, next_cursor } = await client.diff(checkpoint_id, {
    to: restored,
    limit: options.json ? 1000 : 20,
  });
  answer(options, { restored, checkpoint_id, changes, changes_truncated: next_cursor !== null }, () => {
    say(styled("bold", last ? `undid: ${shorten(describeCheckpoint(last), 100)}` : `restored ${restored}`));
    for (const change of changes) say(changeLine(change));
    if (next_cursor) say("…");
    note(styled("dim", `to take this back: trove undo -n ${client.namespace} ${checkpoint_id}`));
  });
}

async function diff(
  given: string | undefined,
  to: string | undefined,
  options: Common & { patch?: boolean },
  command: Command,
): Promise<void> {
  const client = clientOf(command);
  const from = given ?? (await client.lastChange())?.checkpoint_id;
  const changes: Change[] = [];
  if (from === undefined) return answer(options, { changes }, () => note(styled("dim", "(no history)")));
  for await (const change of everyItem("changes", (cursor) => client.diff(from, { to, cursor }))) {
    changes.push(change);
    if (options.json) continue;
    say(changeLine(change));
    if (options.patch && !change.is_dir) await sayPatch(client, change, from, to === "live" ? undefined : to);
  }
  answer(
    options,
    { from, to: to ?? "live", changes },
    () => changes.length || note(styled("dim", "(no changes)")),
  );
}

async function sayPatch(client: TroveClient, change: Change, from: string, to?: string): Promise<void> {
  for (const line of await patchOf(client, change, { from, to })) {
    const style = PATCH_STYLES[line[0] as keyof typeof PATCH_STYLES] as "red" | undefined;
    const text = line.replaceAll("\t", "    ");
    say(style ? styled(style, text) : text);
  }
}

async function history(
  options: Common & { limit: number; cursor?: string },
  command: Command,
): Promise<void> {
  const page = await clientOf(command).listCheckpoints(options);
  answer(options, page, () => {
    if (page.checkpoints.length === 0)
      return note(styled("dim", "(no history; a command that changes files adds to it)"));
    const rows = page.checkpoints.map((checkpoint) => [
      checkpoint.checkpoint_id,
      localTime(checkpoint.created_at, true),
      styled(checkpoint.command === null ? "cyan" : "bold", shorten(describeCheckpoint(checkpoint), 80)),
    ]);
    sayTable(["CHECKPOINT", "TIME", "FOLLOWED BY"], rows);
    noteMore(page);
  });
}

export function noteMore({ next_cursor }: { next_cursor: string | null }): void {
  if (next_cursor) note(styled("dim", `more follow: --cursor ${next_cursor}`));
}
