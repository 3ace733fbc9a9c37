import { mkdirSync, symlinkSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { ALLOW_LOOPBACK, Receiver } from "../receiver.js";
import { PROJECT, useServer } from "../server.js";
import { TROVE, User } from "./cli.js";

const server = useServer(ALLOW_LOOPBACK);
const example = (user, name, env = {}, ...args) =>
  user.start(process.execPath, [join(PROJECT, "examples", name), ...args], { env });

test("the agent loop runs what a stand-in model asks for, and tells it the result", async () => {
  const user = new User(server);
  await user.ns.write("data.csv", "1\n2\n");
  const bash = {
    id: "1",
    function: { name: "bash", arguments: '{"command": "wc -l <data.csv | tee count"}' },
  };
  const model = await new Receiver(({ event: { messages } }, response) => {
    const last = messages.at(-1);
    const message = last.role === "tool" ? { content: `It said ${last.content}` } : { tool_calls: [bash] };
    response.end(JSON.stringify({ choices: [{ message: { role: "assistant", ...message } }] }));
  }).start();
  const { stdout, stderr } = await example(user, "agent-loop.js", { MODEL_URL: model.url }, "Count the rows");
  expect([stdout, await user.ns.read("count")], stderr).toEqual(["It said [exit 0]\n2\n\n", "2\n"]);
  expect(model.requests[0].event.messages[0].content).toContain("recent: workspace/data.csv (4B)");
});

test("a session's key reaches only its namespace, and only for the session", async () => {
  const { stdout } = await example(new User(server), "session-key.js", {
    TROVE_ADMIN_KEY: server.credentials.admin_key,
  });
  expect(stdout).toBe("own files: 2\nanother's files: 403\nafter the session: 401\n");
});

test("the receiver takes signed events and refuses others", async () => {
  const [user, workspace] = [new User(server), server.workspace()];
  const { webhook_id, signing_secret } = await workspace.createWebhook("http://127.0.0.1:2/", {
    namespace: user.ns.name,
  });
  const receiver = example(user, "webhook-receiver.js", { TROVE_WEBHOOK_SECRET: signing_secret, PORT: "0" });
  const [url] = await receiver.printed(/http\S+events/);
  await workspace.ok("PATCH", `/webhooks/${webhook_id}`, { url });
  await user.ns.write("a", "1");
  await receiver.printed(/file.written ns-\S+ \{.*"workspace\/a"/);
  expect((await fetch(url, { method: "POST", body: "{}" })).status).toBe(400);
});

test("the sync leaves an exact copy", async () => {
  const user = new User(server);
  for (const directory of ["bin", "out/css"]) mkdirSync(join(user.home, directory), { recursive: true });
  symlinkSync(TROVE, join(user.home, "bin/trove"));
  writeFileSync(join(user.home, "out/css/a b.css"), "new");
  await user.ns.write("build/stale", "old");
  const env = { PATH: `${user.home}/bin:${process.env.PATH}` };
  expect((await user.start("sh", [join(PROJECT, "examples/sync-folder.sh"), "out"], { env })).exitCode).toBe(
    0,
  );
  expect(await user.ns.sh("grep -r . .")).toBe("./build/css/a b.css:new\n");
});
