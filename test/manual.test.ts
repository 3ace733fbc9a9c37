import { existsSync, readdirSync, readFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { expect, test } from "vitest";
import { commandsUnder } from "./readme.js";
import { PROJECT } from "./server.js";

const docs = readdirSync(join(PROJECT, "docs")).flatMap((name) =>
  name.endsWith(".md") ? `docs/${name}` : [],
);
const read = (path) => readFileSync(join(PROJECT, path), "utf8");
const anchorsOf = (page) =>
  Array.from(read(page).matchAll(/^#+ (.*)/gm), ([, heading]) =>
    heading
      .toLowerCase()
      .replace(/[^\w -]/g, "")
      .replaceAll(" ", "-"),
  );
const linksOf = (page) =>
  Array.from(read(page).matchAll(/\]\((?!https?:)([^)#]*)#?([^)]*)\)/g), ([, path, anchor]) => ({
    page,
    to: path ? join(dirname(page), path) : page,
    anchor,
  }));

test("every link of the manual leads to a file and a heading, and the README to every page", () => {
  const links = ["README.md", "CONTRIBUTING.md", ...docs].flatMap(linksOf);
  expect(
    links.filter(
      ({ to, anchor }) => !existsSync(join(PROJECT, to)) || (anchor && !anchorsOf(to).includes(anchor)),
    ),
  ).toEqual([]);
  expect(linksOf("README.md").map(({ to }) => to)).toEqual(expect.arrayContaining(docs));
});

test("CI runs the README's test command", () => {
  expect(read(".ci/run").split("\n")).toContain(commandsUnder("Test it")[0]);
});
