import { expect, test } from "vitest";
import { queriedPath } from "./paths.js";

test.each([
  ["", ""],
  ["/", ""],
  ["workspace", ""],
  ["/workspace/", ""],
  ["workspace/a/b", "a/b"],
  ["//workspace//a", "a"],
  ["workspace/workspace/a", "workspace/a"],
  ["workspaces/a", "workspaces/a"],
  ["a/workspace/b", "a/workspace/b"],
])("the query path %j is %j", (typed, relative) => {
  expect(queriedPath(typed)).toBe(relative);
});
