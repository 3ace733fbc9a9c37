import { readFileSync, realpathSync } from "node:fs";
import { dirname, join } from "node:path";
import { execa } from "execa";
import { MiB } from "../proto/wire/limits.js";
import { upload } from "./drills/files.js";
import type { Namespace } from "./server.js";

/** Commands see the host's /usr alone, so a Node from elsewhere is carried in, with its npm. */
export async function provideNode(ns: Namespace) {
  const node = realpathSync(process.execPath);
  const isVisible = /^\/usr(\/local)?\/bin\//.test(node);
  if (isVisible) return;
  const archive = join(ns.server.home, "node.tar");
  await execa("tar", [
    "cf",
    archive,
    "-C",
    dirname(dirname(node)),
    "bin/node",
    "bin/npm",
    "lib/node_modules/npm",
  ]);
  const bytes = readFileSync(archive);
  for (let i = 0; i * 64 * MiB < bytes.length; i++) {
    await upload(ns, `.node/part${i}`, bytes.subarray(i * 64 * MiB, (i + 1) * 64 * MiB));
  }
  await ns.sh("cd .node && cat part* | tar x && rm part*", { timeout_ms: 180_000 });
  await ns.write(".trove/init.sh", "PATH=/workspace/.node/bin:$PATH\n");
}

/** A Python program that makes a package with the command `greet`. */
export const WHEEL = `
import zipfile
with zipfile.ZipFile("greet-1.0-py3-none-any.whl", "w") as wheel:
    wheel.writestr("greet.py", "import sys\\ndef main(): print('hello from', sys.prefix)")
    info = "greet-1.0.dist-info/"
    wheel.writestr(info + "METADATA", "Metadata-Version: 2.1\\nName: greet\\nVersion: 1.0\\n")
    wheel.writestr(info + "WHEEL", "Wheel-Version: 1.0\\nRoot-Is-Purelib: true\\nTag: py3-none-any\\n")
    wheel.writestr(info + "entry_points.txt", "[console_scripts]\\ngreet = greet:main\\n")
    wheel.writestr(info + "RECORD", "")
`;
