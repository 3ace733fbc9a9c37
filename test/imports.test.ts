import { readdirSync, readFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { expect, test } from "vitest";
import { PROJECT } from "./server.js";

/** Types are left out, since nothing of them is loaded. */
const IMPORT = /^(?:import|export) (?!type )[^;]*?from "(\.[^"]*)\.js"/gm;

const imports = ["proto/wire", "storage-node", "daemon", "gateway", "client"]
  .flatMap((part) => readdirSync(join(PROJECT, part), { recursive: true }).map((name) => join(part, name)))
  .filter((path) => /(?<!\.test|\/testing)\.tsx?$/.test(path))
  .flatMap((path) =>
    Array.from(readFileSync(join(PROJECT, path), "utf8").matchAll(IMPORT), ([, to]) => [
      path.replace(/\.tsx?$/, ""),
      join(dirname(path), to),
    ]),
  );

test.for([
  ["files", (path) => path],
  ["the folders of each part", (path) => path.split("/").slice(0, 2).join("/")],
])("imports between %s run one way", ([, unitOf]) => {
  let edges = [...new Set(imports.map((pair) => pair.map(unitOf).join(" → ")))]
    .map((edge) => edge.split(" → "))
    .filter(([from, to]) => from !== to);
  expect(edges.length).toBeGreaterThan(100);
  // Only those on a circle, or between two, survive this.
  for (let before = Infinity; edges.length < before;) {
    const [sources, targets] = [0, 1].map((side) => new Set(edges.map((edge) => edge[side])));
    [before, edges] = [edges.length, edges.filter(([from, to]) => targets.has(from) && sources.has(to))];
  }
  expect(edges).toEqual([]);
});
