import { Option, type Command } from "commander";
import { messageOf } from "../../../proto/wire/message.js";
import { signWebhook } from "../../sdk/signature.js";
import type { WebhookEvent } from "../../sdk/types.js";
import { define, profileOf, workspaceOf } from "../context.js";
import { CliError } from "../failure.js";
import { note, say, styled } from "../terminal.js";
import { outageNotes } from "./events.js";

const FORWARD_TIMEOUT_MS = 10_000;
const LOOPBACK = /^(localhost|127(\.\d+){3}|\[::1\])$/;

interface Options {
  secret: string;
  forwardTo: string;
}

export function addListen(group: Command): void {
  define(group, "listen", "sign events and send them to a receiver on this machine; any key will do")
    .addOption(
      new Option("--secret <secret>", "what to sign with").env("TROVE_WEBHOOK_SECRET").makeOptionMandatory(),
    )
    .option("--forward-to <url>", "a loopback URL", "http://localhost:8000/trove/events")
    .action(async (options: Options, command: Command) => {
      const url = URL.canParse(options.forwardTo) ? new URL(options.forwardTo) : undefined;
      if (!url || !/^https?:$/.test(url.protocol) || !LOOPBACK.test(url.hostname))
        throw new CliError("--forward-to must be an http URL on localhost");
      if (options.secret.trim() === "") throw new CliError("the secret is empty");
      const profile = profileOf(command);
      const greet = (): void =>
        note(styled("blue", `forwarding ${profile.workspace_id} to ${url.href}  (Ctrl-C to stop)`));
      for await (const event of workspaceOf(profile).events(outageNotes(greet))) {
        const outcome = await forward(event, options).catch((error: Error) =>
          messageOf(error.cause ?? error),
        );
        const isTaken = typeof outcome === "number" && outcome < 300;
        say(styled(isTaken ? "green" : "red", `${event.type.padEnd(20)} ${event.id}  ${outcome}`));
      }
    });
}

async function forward(event: WebhookEvent, { secret, forwardTo }: Options): Promise<number> {
  const body = JSON.stringify(event);
  const headers = {
    "content-type": "application/json",
    "x-trove-signature": signWebhook(secret, body),
    "x-trove-event": event.type,
    "x-trove-event-id": event.id,
  };
  const signal = AbortSignal.timeout(FORWARD_TIMEOUT_MS);
  const response = await fetch(forwardTo, { method: "POST", headers, body, signal, redirect: "manual" });
  await response.body?.cancel();
  return response.status;
}
