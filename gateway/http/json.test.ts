import { expect, test } from "vitest";
import { parseJson } from "./json.js";
import { JSON_MAX_VALUES } from "./limits.js";

const TEXT = '\ufeff{"a": "é🐙"}\r\n';

test.each([
  ["UTF-8", Buffer.from(TEXT)],
  ["UTF-16LE", Buffer.from(TEXT, "utf16le")],
  ["UTF-16BE", Buffer.from(TEXT, "utf16le").swap16()],
])("reads %s with a byte-order mark", (_, bytes) => {
  expect(parseJson(bytes)).toEqual({ a: "é🐙" });
});

test("refuses a legacy code page", () => {
  expect(() => parseJson(Buffer.from('{"a": "é"}', "latin1"))).toThrow("not valid UTF-8");
});

test("limits values, and does not count punctuation inside strings", () => {
  const many = Array(JSON_MAX_VALUES + 1).fill({});
  expect(() => parseJson(Buffer.from(JSON.stringify(["\\", many])))).toThrow("JSON values");
  const quoted = ['"', JSON.stringify(many)];
  expect(parseJson(Buffer.from(JSON.stringify(quoted)))).toEqual(quoted);
});
