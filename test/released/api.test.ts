import { readFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { ownServer } from "../server.js";
import { breaksBetween, operationsOf } from "./openapi.js";
import { buf, namesNow, RELEASED } from "./surface.js";

const linesOf = (name) => readFileSync(join(RELEASED, name), "utf8").trim().split("\n");
const routes = Object.fromEntries(linesOf("routes.jsonl").map((line) => JSON.parse(line)));

test("buf finds no breaking change in the released RPCs", async () => {
  expect(await buf("breaking", "--against", join(RELEASED, "rpcs.binpb.gz"))).toMatchObject({
    exitCode: 0,
    all: "",
  });
});

test("every released route takes what it took, and answers what it answered", async () => {
  const { url } = await ownServer().start();
  expect(Object.keys(routes).length).toBeGreaterThan(100);
  expect(breaksBetween(routes, operationsOf(await (await fetch(`${url}/openapi.json`)).json()))).toEqual([]);
});

test("every released command, flag, export and method is still there", async () => {
  const names = await namesNow();
  expect(linesOf("names.txt").filter((name) => !names.includes(name))).toEqual([]);
});

test.for([
  [({ all }) => delete all["POST /v1/exec"], /is gone/],
  [({ request }) => delete request.properties.cwd, /request.cwd is gone/],
  [({ request }) => request.required.push("cwd"), /request.cwd is now required/],
  [({ request }) => (request.properties.command = { type: "integer" }), /no longer takes string/],
  [({ request }) => (request.properties.command.maxLength = 5), /tighter maxLength/],
  [({ answer }) => delete answer.properties.stdout, /200.stdout is gone/],
  [
    ({ answer }) => (answer.required = answer.required.filter((name) => name !== "stdout")),
    /no longer always there/,
  ],
  [({ answer }) => (answer.properties.exit_code.type = ["integer", "null"]), /may now be null/],
  [
    ({ request, answer }) => (request.properties.more = answer.properties.more = { type: "string" }),
    undefined,
  ],
])("the comparison judges a change of /v1/exec (%#)", ([change, complaint]) => {
  const all = structuredClone(routes);
  const { requestBody, responses } = all["POST /v1/exec"];
  const [request, answer] = [requestBody, responses[200]].map(
    ({ content }) => content["application/json"].schema,
  );
  change({ all, request, answer });
  expect(breaksBetween(routes, all)).toEqual(complaint ? [expect.stringMatching(complaint)] : []);
});
