import { expect, onTestFinished, test } from "vitest";
import { keysIn } from "../backing.js";
import { roset } from "../documents/roset.js";
import { ALLOW_LOOPBACK, Receiver, signedAt } from "../receiver.js";
import { sandbox0, sh } from "../sandboxes/client.js";
import { Server } from "../server.js";
import { Hosts } from "./hosts.js";

test("a single machine moves into a cluster whole, and another host can then serve all of it", async () => {
  const [hosts, machine] = [await new Hosts().prepare(), new Server(ALLOW_LOOPBACK)];
  const other = hosts.add(ALLOW_LOOPBACK);
  onTestFinished(() => Promise.all([hosts.remove(), machine.remove()]));
  machine.backing = [];
  await Promise.all([machine.start(), other.start()]);
  const { credentials } = machine;
  const ns = machine.namespace();
  await ns.write("notes", "first");
  const snapshot = await ns.ok("POST", "/v1/snapshots", { label: "before" });
  const { checkpoint_id } = await ns.exec("echo second >notes");
  await roset(machine, ns.name).upload("terms.txt", "Invoices are due in thirty days.");
  const { id } = await sandbox0(machine).sandboxes.claim("default", { envVars: { SEALED: "opened" } });
  const receiver = await new Receiver(() => 500).start();
  const { signing_secret } = await machine
    .workspace()
    .createWebhook(receiver.url, { events: ["file.written"] });
  await ns.write("late", "x");
  const events = await machine.workspace().events();
  await machine.stop();

  hosts.add(ALLOW_LOOPBACK, machine);
  await expect(machine.start()).rejects.toThrow('run "troved node import"');
  [receiver.answer, receiver.requests.length] = [() => 204, 0];
  for (let run = 0; run < 2; run++)
    expect(await machine.operate("node", "import", ...machine.flags)).toMatchObject({ exitCode: 0 });
  expect(await keysIn(hosts.backing[3])).toContainEqual(expect.stringContaining(snapshot.snapshot_id));
  await machine.start();
  expect((await machine.operate("node", "drain")).exitCode).toBe(0);
  await receiver.events(1);
  expect(signedAt(receiver.requests[0], signing_secret)).toBeDefined();
  await machine.stop();
  machine.flags = [];
  await expect(machine.start()).rejects.toThrow("belongs to a cluster");

  other.credentials = credentials;
  const moved = other.namespace(ns.name);
  expect((await other.workspace().events()).slice(0, events.length)).toEqual(events);
  expect(await roset(other, ns.name).found("invoices")).toEqual(["terms.txt"]);
  expect(await sh(sandbox0(other).sandbox(id), "echo $SEALED")).toBe("opened\n");
  expect(await moved.read("notes")).toBe("second\n");
  await moved.ok("POST", `/v1/checkpoints/${checkpoint_id}/restore`);
  expect(await moved.read("notes")).toBe("first");
  expect((await moved.ok("GET", "/v1/snapshots")).snapshots).toEqual([snapshot]);
  await moved.ok("POST", `/v1/snapshots/${snapshot.snapshot_id}/restore`);
}, 120_000);
