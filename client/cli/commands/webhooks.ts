import { Option, type Command } from "commander";
import { counted } from "../../sdk/summary.js";
import type { Delivery, WebhookCreated, WebhookMetadata } from "../../sdk/types.js";
import { count, list, pastTime } from "../arguments.js";
import { adminOf, answer, define, type Common } from "../context.js";
import { CliError, Exit } from "../failure.js";
import { confirm } from "../input.js";
import { localTime, note, say, sayFields, sayTable, styled, type Part } from "../terminal.js";
import { noteMore } from "./history.js";
import { addListen } from "./listen.js";

const STATE_STYLES = { pending: "yellow", delivered: "green", failed: "red" } as const;

export function addWebhookCommands(program: Command): void {
  const group = program
    .command("webhooks")
    .description("the URLs that get the workspace's events; needs an admin key");
  define(group, "list", "list them", "json").action(listWebhooks);
  define(group, "create <url>", "subscribe a URL. Its signing secret is shown once", "json")
    .option("--events <types>", "only these types, with commas between them", list)
    .option("-n, --namespace <name>", "only this namespace's events")
    .option("--description <text>", "a note")
    .action(
      async (
        url: string,
        options: Common & { events?: string[]; description?: string },
        command: Command,
      ) => {
        const { events, namespace, description } = options;
        saySecret(await adminOf(command).createWebhook(url, { events, namespace, description }), options);
      },
    );
  define(group, "delete <id>", "delete one", "yes").action(
    async (id: string, options: Common, command: Command) => {
      const admin = adminOf(command);
      await confirm(`delete ${id}?`, options);
      await admin.deleteWebhook(id);
      say(`deleted ${id}`);
    },
  );
  define(group, "test <id>", "send it a webhook.test event", "json").action(test);
  define(group, "rotate-secret <id>", "give it a new signing secret", "json").action(
    async (id: string, options: Common, command: Command) =>
      saySecret(await adminOf(command).rotateWebhookSecret(id), options),
  );
  define(group, "deliveries <id>", "list its deliveries, newest first", "json")
    .addOption(new Option("--state <state>", "only these").choices(Object.keys(STATE_STYLES)))
    .option("--limit <count>", "how many", count, 20)
    .option("--cursor <cursor>", "go on after an earlier page")
    .action(deliveries);
  define(group, "replay <id>", "send it events again", "json")
    .option("--since <time>", "those after a span ago such as 1h, or an ISO time", pastTime)
    .option("--until <time>", "and up to this time", pastTime)
    .addOption(new Option("--event <id>", "one event").conflicts(["since", "until"]))
    .action(replay);
  addListen(group);
}

function saySecret(webhook: WebhookCreated, options: Common): void {
  answer(options, webhook, () => {
    const { webhook_id, url, events, namespace, signing_secret } = webhook;
    say(styled("green", "Save the signing secret now: it is not shown again"));
    sayFields({ webhook_id, url, events: events.join(), namespace, signing_secret });
  });
  if (webhook.warning) note(styled("yellow", `warning: ${webhook.warning}`));
}

async function listWebhooks(options: Common, command: Command): Promise<void> {
  const webhooks = await adminOf(command).listWebhooks();
  answer(options, { webhooks }, () => {
    if (webhooks.length === 0) return note(styled("dim", "(none; trove webhooks create URL makes one)"));
    sayTable(
      ["WEBHOOK ID", "EVENTS", "NAMESPACE", "LAST DELIVERY", "URL"],
      webhooks.map((one) => [
        one.webhook_id,
        one.events.join(),
        one.namespace ?? "-",
        lastDeliveryOf(one),
        one.url,
      ]),
    );
  });
}

function lastDeliveryOf({
  enabled,
  last_delivery_at: at,
  last_delivery_ok: ok,
  last_delivery_status,
}: WebhookMetadata): Part {
  if (!enabled || !at) return enabled ? "-" : "disabled";
  return styled(
    ok ? "green" : "red",
    `${ok ? "ok" : "failed"} ${last_delivery_status ?? "-"} ${localTime(at)}`,
  );
}

async function test(id: string, options: Common, command: Command): Promise<void> {
  const result = await adminOf(command).testWebhook(id);
  const { ok, status, event_id, error } = result;
  answer(options, result, () =>
    say(
      ok
        ? styled("green", `delivered  status=${status}  event_id=${event_id}`)
        : styled("red", `failed  status=${status ?? "-"}  error=${error}`),
    ),
  );
}

async function deliveries(
  id: string,
  options: Common & { state?: Delivery["state"] },
  command: Command,
): Promise<void> {
  const page = await adminOf(command).listDeliveries(id, options);
  answer(options, page, () => {
    if (page.deliveries.length === 0) return note(styled("dim", "(no deliveries)"));
    const rows = page.deliveries.map(
      ({ event_id, event_type, created_at, state, attempts, status, error }) => [
        event_id,
        event_type,
        localTime(created_at, true),
        styled(STATE_STYLES[state], state),
        `${attempts}`,
        `${error ?? status ?? "-"}`,
      ],
    );
    sayTable(["EVENT", "TYPE", "QUEUED", "STATE", "TRIES", "ANSWER"], rows);
    noteMore(page);
  });
}

async function replay(
  id: string,
  options: Common & { since?: string; until?: string; event?: string },
  command: Command,
): Promise<void> {
  const { since, until, event } = options;
  const range = event ? { eventId: event } : since && { since, until };
  if (!range) throw new CliError("give --since or --event", Exit.usage);
  const replayed = await adminOf(command).replayWebhook(id, range);
  answer(options, { replayed }, () => say(`queued ${counted(replayed, "event")}`));
}
