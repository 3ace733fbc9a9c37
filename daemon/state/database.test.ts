import { readFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { newDirectory } from "../testing.js";
import { commit, openDatabase } from "./database.js";

test("an unknown format is refused untouched", async () => {
  const directory = newDirectory();
  const database = await openDatabase(directory);
  await commit(database, () => database.putSync("format", 99));
  await database.close();
  const before = readFileSync(join(directory, "data.mdb"));

  await expect(openDatabase(directory)).rejects.toThrow("has format 99");
  expect(readFileSync(join(directory, "data.mdb")).equals(before)).toBe(true);
});

test("a change that throws is undone", async () => {
  const database = await openDatabase(newDirectory());
  const change = () => {
    database.putSync("half", "done");
    throw new Error("midway");
  };
  await expect(commit(database, change)).rejects.toThrow("midway");
  expect(database.get("half")).toBeUndefined();
  await database.close();
});
