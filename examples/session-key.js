// A key for each session: it reaches one namespace and no network, and ends with the session.
//   TROVE_ADMIN_KEY=... node examples/session-key.js
import { randomUUID } from "node:crypto";
import { TroveAdminClient, TroveClient } from "troved";

const options = { baseUrl: process.env.TROVE_BASE_URL };
const admin = await TroveAdminClient.fromApiKey(process.env.TROVE_ADMIN_KEY, options);

const namespace = `session-${randomUUID()}`;
// The expiry ends the key even if this process does not get to revoke it.
const expiresAt = new Date(Date.now() + 3_600_000);
const key = await admin.createKey(namespace, { namespace, network: "none", expiresAt });
const agent = new TroveClient(key.api_key, namespace, options);
try {
  await agent.write("notes.md", "one\ntwo\n");
  console.log(`own files: ${await agent.exec("wc -l <notes.md")}`.trim());
  const stray = new TroveClient(key.api_key, "another-session", options);
  console.log(`another's files: ${await stray.listDir().catch((error) => error.statusCode)}`);
} finally {
  await admin.revokeKey(key.key_id);
}
console.log(`after the session: ${await agent.listDir().catch((error) => error.statusCode)}`);
