import { spawn } from "node:child_process";
import { Connection, sleep } from "../sdk/connection.js";
import { TroveError } from "../sdk/errors.js";
import { CliError } from "./failure.js";
import { note, styled } from "./terminal.js";

interface Started {
  device_code: string;
  user_code: string;
  verification_uri_complete: string;
  interval: number;
  expires_in: number;
}

interface Polled {
  status: string;
  api_key?: string;
}

/** Shows a code, and returns the key once someone has approved it in a browser. */
export async function loginByDevice(baseUrl: string): Promise<string> {
  const connection = new Connection({}, { baseUrl });
  const started = await connection.json<Started>("/v1/auth/device/start", "device_code", { method: "POST" });
  note("Approve this login in your browser, with an admin key:");
  note();
  note("  Code: ", styled("bold", started.user_code));
  note("  URL:  ", started.verification_uri_complete);
  note();
  openInBrowser(started.verification_uri_complete);

  const poll = { method: "POST", json: { device_code: started.device_code } };
  for (const endMs = Date.now() + 1000 * started.expires_in; Date.now() < endMs;) {
    await sleep(1000 * Math.max(1, started.interval));
    const { status, api_key } = await connection
      .json<Polled>("/v1/auth/device/poll", "status", poll)
      .catch(outlast);
    if (status === "approved" && api_key) return api_key;
    if (status === "denied") throw new CliError("the login was denied");
    if (status === "expired") break;
  }
  throw new CliError("the login expired before it was approved");
}

/** A server that is restarting may yet approve the login. */
function outlast(error: unknown): Polled {
  const status = error instanceof TroveError ? (error.statusCode ?? 503) : 0;
  if (status === 429 || status >= 500) return { status: "pending" };
  throw error;
}

function openInBrowser(url: string): void {
  if (!/^https?:\/\//.test(url)) return;
  const openers: Record<string, string> = { darwin: "open", win32: "explorer" };
  const opener = process.env.BROWSER || (openers[process.platform] ?? "xdg-open");
  // Without a browser, the user follows the URL that was printed.
  spawn(opener, [url], { stdio: "ignore", detached: true })
    .on("error", () => {})
    .unref();
}
