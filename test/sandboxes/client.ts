import { Client, verifyWebhookSignature } from "sandbox0";
import { expect } from "vitest";
import { Receiver } from "../receiver.js";
import type { Server } from "../server.js";

export const SECRET = "a shared secret";

/** Sandbox0's published client. */
export function sandbox0(server: Server, token = server.credentials.api_key) {
  return new Client({ token, baseUrl: server.url });
}

/** A sandbox whose events go to a receiver of its own. */
export async function claimWatched(server: Server, { webhook = {}, ...config } = {}) {
  const receiver = await new Receiver().start();
  const client = sandbox0(server);
  const sandbox = await client.sandboxes.claim("default", {
    ...config,
    webhook: { url: receiver.url, secret: SECRET, ...webhook },
  });
  const payloads = (type: string) =>
    receiver.requests
      .filter(({ event }) => event.event_type === type)
      .map(({ headers, body, event }) => {
        expect(verifyWebhookSignature(SECRET, body, headers["x-sandbox0-signature"])).toBe(true);
        return event.payload;
      });
  /** The payload of a validly signed event that has these fields, once one has arrived. */
  const heard = async (type: string, fields = {}) => {
    const matcher = expect.objectContaining(fields);
    await expect.poll(() => payloads(type), { timeout: 15_000, interval: 10 }).toContainEqual(matcher);
    return payloads(type).find((payload) => matcher.asymmetricMatch(payload));
  };
  return { client, sandbox, receiver, payloads, heard };
}

/** The stdout of a command that must succeed. */
export async function sh(sandbox, script: string, options = {}) {
  const result = await sandbox.cmd("bash", { command: ["bash", "-c", script], ...options });
  expect(result.exitCode, result.stderr).toBe(0);
  return result.stdout;
}

export const textAt = async (sandbox, path: string) => Buffer.from(await sandbox.readFile(path)).toString();

export const refusedWith = (call: Promise<unknown>, statusCode: number, code: string, message = /./) =>
  expect(call).rejects.toMatchObject({ statusCode, code, message: expect.stringMatching(message) });
