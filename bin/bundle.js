// Builds dist/: one file for each program. Node 20 takes about a millisecond for each ES module that it loads, and
// the libraries below have hundreds, so they go into those files too.
import { readFileSync, rmSync } from "node:fs";
import { dirname, relative } from "node:path";
import { build } from "esbuild";
import { placeModel } from "./model.js";
import { writeNotices } from "./notices.js";

const ROLES = [
  "storage-node",
  "storage-node/fsck",
  "daemon",
  "daemon/sandbox/launcher",
  "daemon/long-lived/agent",
  "daemon/documents/server",
  "daemon/documents/worker",
  "gateway",
];
const BUNDLED = /^(@bufbuild\/protobuf|@connectrpc\/.*|@sinclair\/typebox|execa|diff)$/;
const { dependencies } = JSON.parse(readFileSync("package.json", "utf8"));

/** Lets a source file find others by `import.meta.url`, as if it had been compiled by itself. */
function keepPlaces(folder) {
  const load = ({ path }) => {
    const place = JSON.stringify(relative(folder, path));
    const source = readFileSync(path, "utf8");
    return {
      contents: source.replaceAll("import.meta.url", `new URL(${place}, import.meta.url).href`),
      loader: "ts",
    };
  };
  return { name: "keep-places", setup: (builder) => builder.onLoad({ filter: /\.ts$/ }, load) };
}

function bundle(entry, splitting, more = {}) {
  return build({
    entryPoints: [entry],
    outdir: `dist/${dirname(entry)}`,
    bundle: true,
    splitting,
    platform: "node",
    format: "esm",
    target: "node20",
    external: Object.keys(dependencies).filter((name) => !BUNDLED.test(name)),
    // For the CommonJS modules among the bundled libraries' own dependencies.
    banner: { js: 'const require = process.getBuiltinModule("module").createRequire(import.meta.url);' },
    plugins: [keepPlaces(dirname(entry))],
    logLevel: "warning",
    metafile: true,
    ...more,
  });
}

/** With nothing of its dependencies in it, so that a program shares their classes with it. */
function library(entryPoints) {
  const options = { bundle: true, packages: "external", platform: "node", format: "esm", target: "node20" };
  return build({ ...options, entryPoints, splitting: true, outdir: "dist/client/sdk", logLevel: "warning" });
}

function dashboard(folder) {
  return build({
    entryPoints: ["main.tsx", "main.css", "index.html", "icon.svg"].map((name) => `${folder}/${name}`),
    outdir: `dist/${folder}`,
    loader: { ".html": "copy", ".svg": "copy" },
    bundle: true,
    minify: true,
    format: "esm",
    logLevel: "warning",
    metafile: true,
  });
}

rmSync("dist", { recursive: true, force: true });
// Some are split, so that the other commands, the second FUSE driver and each format's parser load only when they are used.
const built = await Promise.all([
  bundle("daemon/cli/main.ts", true),
  // It runs in a sandbox, which has no package.json and no node_modules.
  bundle("daemon/documents/parser/main.ts", true, { outExtension: { ".js": ".mjs" }, external: [] }),
  placeModel("dist/daemon/documents/worker/model"),
  ...["client/cli", "client/mcp"].map((folder) => bundle(`${folder}/main.ts`, false)),
  library(["client/sdk/index.ts", "client/sdk/rpc.ts"]),
  dashboard("gateway/dashboard/app"),
  ...ROLES.map((folder) => bundle(`${folder}/main.ts`, folder === "storage-node")),
]);
writeNotices(
  "dist/NOTICES.txt",
  built.flatMap((one) => Object.keys(one?.metafile?.inputs ?? {})),
);
