import { execa } from "execa";
import { expect, test } from "vitest";
import { inPieces, member } from "../testing.js";
import { Input } from "./input.js";
import { TarReader } from "./reader.js";

const GiB = 2 ** 30;
const PYTHON = `import sys, tarfile; m = tarfile.open(fileobj=sys.stdin.buffer, mode="r|").next(); print(m.size, m.name)`;

test.each([
  ["plain", { size: 9 * GiB }],
  ["sparse", { size: 20 * GiB, extents: [{ start: GiB, end: 10 * GiB }] }],
])("the header of a %s file with over 8 GiB of data is understood", async (_, fields) => {
  const head = member("big", fields);
  expect(await new TarReader(new Input(inPieces(head))).next()).toMatchObject(fields);
  // Each tool lists the member before it finds the data missing.
  for (const [tool, ...args] of [
    ["tar", "-tv"],
    ["bsdtar", "-tvf", "-"],
    ["python3", "-c", PYTHON],
  ]) {
    const { stdout } = await execa(tool, args, { input: head, reject: false });
    expect(stdout, tool).toMatch(new RegExp(`\\b${fields.size} .*big$`));
  }
});
