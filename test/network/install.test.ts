import { mkdirSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { execa } from "execa";
import { describe, expect, test } from "vitest";
import { provideNode, WHEEL } from "../packages.js";
import { SKIP_ROOT_TESTS } from "../server.js";
import { useWorld } from "./world.js";

const LONG = { timeout: 180_000 };

describe.skipIf(SKIP_ROOT_TESTS)("from an index in a world that needs root to make,", () => {
  const { server, files } = useWorld();

  test("pip installs into the workspace, for the next command to use", LONG, async () => {
    const cwd = join(files, "simple/greet");
    mkdirSync(cwd, { recursive: true });
    await execa("python3", ["-c", WHEEL], { cwd });
    writeFileSync(join(cwd, "index.html"), '<!DOCTYPE html><a href="greet-1.0-py3-none-any.whl">greet</a>');

    const ns = server.namespace();
    await ns.sh("pip3 install --index-url http://www.test/simple --trusted-host www.test greet");
    expect(await ns.sh("greet; python3 -c 'import greet; print(greet.__file__)'")).toMatch(
      /^hello from \/usr\n\/workspace\/\.local\/lib\/python3[.\d]*\/site-packages\/greet\.py\n$/,
    );
  });

  test(
    "npm installs into the workspace, with and without --global, for the next command to use",
    LONG,
    async () => {
      const manifest = { name: "greet", version: "1.0.0", main: "cli.js", bin: { greet: "cli.js" } };
      mkdirSync(join(files, "package"));
      writeFileSync(join(files, "package/package.json"), JSON.stringify(manifest));
      writeFileSync(join(files, "package/cli.js"), "#!/usr/bin/env node\nconsole.log('hello');");
      await execa("tar", ["czf", "greet.tgz", "package"], { cwd: files });
      const versions = { "1.0.0": { ...manifest, dist: { tarball: "http://www.test/greet.tgz" } } };
      writeFileSync(
        join(files, "greet"),
        JSON.stringify({ name: "greet", "dist-tags": { latest: "1.0.0" }, versions }),
      );

      const ns = server.namespace();
      await provideNode(ns);
      const env = { npm_config_registry: "http://www.test/" };
      await ns.sh("npm install greet && npm install --global greet", { env, timeout_ms: LONG.timeout });
      expect(await ns.sh(`node -e 'require("greet")'; greet`)).toBe("hello\nhello\n");
    },
  );
});
