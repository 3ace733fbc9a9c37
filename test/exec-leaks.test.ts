import { expect, test } from "vitest";
import { leftoversOf } from "./leftovers.js";
import { useServer } from "./server.js";

const server = useServer(["--exec-processes", "16"]);

test(
  "commands that end in every way leave no process, mount, cgroup, descriptor or network namespace",
  { timeout: 180_000 },
  async () => {
    const { before, after } = await leftoversOf(server, 48);
    expect(after).toEqual(before);
  },
);
