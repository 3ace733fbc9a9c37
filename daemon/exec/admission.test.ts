import { expect, test } from "vitest";
import { Admission } from "./admission.js";

test("bounds one namespace without refusing another, and frees places", () => {
  const admission = new Admission();
  const releases = Array.from({ length: 64 }, () => admission.admit("a"));
  expect(() => admission.admit("a")).toThrow("a namespace may run 64 commands");
  releases.push(admission.admit("b"));
  releases.shift()();
  releases.push(admission.admit("a"));
  for (const release of releases) release();
  expect(admission.isIdle).toBe(true);
});

test("bounds the host", () => {
  const admission = new Admission();
  for (let index = 0; index < 256; index++) admission.admit(`ns${index}`);
  expect(() => admission.admit("another")).toThrow("limit of 256 commands");
});
