import { hash } from "node:crypto";
import { roset, rosetAdmin } from "./documents/roset.js";
import { sandbox0, sh } from "./sandboxes/client.js";
import type { Server } from "./server.js";

/** Nothing listens there. The server may be allowed to try. */
const NOWHERE = "http://127.0.0.1:1";
const TREE = `export LC_ALL=C; find . -mindepth 1 -printf '%i %y %m %n %s %T@ %l %p\\n' | sort | cat -v
  getfattr -hdR . | cat -v; find . -type f -print0 | sort -z | xargs -0r cksum | cat -v`;

/** Stores a little of everything that a server keeps. It needs `--webhook-allow` for loopback. */
export async function fill(server: Server) {
  const ns = server.namespace("sample");
  await ns.sh(`mkdir -p a/b; echo one >a/b/f; ln a/b/f hard; ln -s a/b soft; mkfifo fifo; echo x >$'\\xff'; seq 30000 >large
    truncate -s 1M holes; setfattr -n user.note -v kept hard; setfattr -n user.empty hard; touch -d '2001-02-03 04:05:06.789012345Z' a`);
  await ns.ok("POST", "/v1/checkpoints", { label: "first" });
  await ns.ok("POST", "/v1/snapshots", { label: "first" });
  await ns.ok("POST", "/v1/namespaces/sample/fork", { name: "fork" });
  await server.workspace().createWebhook(`${NOWHERE}/hook`, { events: ["file.written"] });
  await ns.sh("echo two >>a/b/f; rm large");
  await server.workspace().createKey({ name: "locked", namespace: "sample", read_only: true });

  await roset(server, "papers").upload("terms.txt", "Invoices must be settled within thirty days.", {
    metadata: { year: "2026" },
  });
  await rosetAdmin(server).ok("PUT", "/org/provider-keys", {
    provider: "reducto",
    key: "a-providers-key",
    base_url: NOWHERE,
  });
  const sandbox = await sandbox0(server).sandboxes.claim("default", { envVars: { SEALED: "opened" } });
  await sh(sandbox, "echo own >/tmp/own; echo shared >shared");
  await sandbox0(server).sandboxes.pause(sandbox.id);
}

/** All of that, as a user reads it. Reading adds events, and changes nothing else. */
export async function readAll(server: Server) {
  const [admin, ns, papers] = [server.workspace(), server.namespace("sample"), roset(server, "papers")];
  const [{ webhook_id, url, events }] = (await admin.ok("GET", "/webhooks")).webhooks;
  const { checkpoints } = await ns.ok("GET", "/v1/checkpoints");
  const { snapshots } = await ns.ok("GET", "/v1/snapshots");
  const [{ id }] = (await sandbox0(server).sandboxes.list()).sandboxes;
  const first = checkpoints.find(({ label }) => label === "first").checkpoint_id;
  const tarball = await (
    await ns.fetch(`/v1/snapshots/${snapshots.at(-1).snapshot_id}/download`)
  ).arrayBuffer();
  return {
    trees: [await ns.sh(TREE), await server.namespace("fork").sh(TREE)],
    checkpoints,
    sinceFirst: (await ns.ok("GET", `/v1/checkpoints/${first}/diff`)).changes,
    snapshots,
    tarball: hash("sha256", Buffer.from(tarball)),
    keys: (await admin.ok("GET", "/keys")).keys,
    webhook: { webhook_id, url, events },
    firstDelivery: (await admin.ok("GET", `/webhooks/${webhook_id}/deliveries?limit=1000`)).deliveries.at(-1)
      .event_id,
    documents: (await papers.get("/files")).files.map(({ id, filename, status, metadata }) => ({
      id,
      filename,
      status,
      metadata,
    })),
    found: [await papers.found("invoice"), await papers.found("payment deadline", { mode: "vector" })],
    providers: await rosetAdmin(server).get("/org/provider-keys"),
    sandbox: await sh(sandbox0(server).sandbox(id), "echo $SEALED; cat /tmp/own shared"),
  };
}
