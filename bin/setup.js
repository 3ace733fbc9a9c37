// Takes a fresh clone to where it can serve, or with a flag to where it can be tested, measured or packed. It runs before any
// dependency is installed, so it is plain JavaScript, and it does nothing when nothing is missing.
import { spawn } from "node:child_process";
import { once } from "node:events";
import { existsSync, readdirSync, statSync, writeFileSync } from "node:fs";
import { dirname, join, resolve } from "node:path";
import { fileURLToPath } from "node:url";
import { install, installLine, missingPackages } from "./system-packages.js";

const PROJECT = dirname(dirname(fileURLToPath(import.meta.url)));
const SOURCE_FOLDERS = ["proto", "storage-node", "daemon", "gateway", "client"];
const EXTRA_GROUPS = { "--for-tests": ["image", "tests"], "--for-bench": ["tests", "bench"] };
const BUILD_STAMP = "dist/.built";

function fail(message) {
  console.error(`troved: ${message}`);
  process.exit(1);
}

async function run(file, args) {
  const [status] = await once(spawn(file, args, { stdio: ["ignore", 2, 2] }), "exit");
  return status === 0;
}

function modifiedMs(path) {
  return statSync(path, { throwIfNoEntry: false })?.mtimeMs ?? 0;
}

function checkPlatform() {
  const [major, minor] = process.versions.node.split(".").map(Number);
  if (major < 20 || (major === 20 && minor < 19))
    fail(`Node 20.19 or later is needed; this is ${process.version}`);
  if (process.platform !== "linux") fail("the server runs on Linux only");
}

/** Those to install. A user who cannot is told how. */
function missingSystemPackages(extraGroups) {
  const missing = missingPackages(["server", "network", "commands", ...extraGroups]);
  if (missing.length === 0 || process.getuid() === 0) return missing;
  console.error(`troved: system packages are missing. To install them, run:\n\n  ${installLine(missing)}\n`);
  // Without the commands' network or tools, the server is less useful, but it runs.
  if (extraGroups.length > 0 || missingPackages(["server"]).length > 0) process.exit(1);
  return [];
}

async function installDependencies(folder) {
  if (modifiedMs(`${folder}/node_modules/.package-lock.json`) >= modifiedMs(`${folder}/package-lock.json`))
    return;
  console.error(`troved: installing the npm dependencies of ${resolve(folder)}`);
  // The native ones ship their binaries, so no compiler and no install script is needed.
  const flags = ["--include=dev", "--ignore-scripts", "--no-audit", "--no-fund", "--loglevel=error"];
  // The `npm install --global` or `npm pack --dry-run` that runs us passes its flags on.
  if (!(await run("npm", ["ci", "--prefix", folder, "--global=false", "--dry-run=false", ...flags])))
    fail("npm ci failed");
}

async function build() {
  const sources = SOURCE_FOLDERS.filter(existsSync).flatMap((folder) =>
    readdirSync(folder, { recursive: true }).map((name) => join(folder, name)),
  );
  const inputs = [
    ...sources.filter((path) => /(?<!\.test)\.(tsx?|proto|css|html|svg)$/.test(path)),
    "package-lock.json",
    "bin/bundle.js",
    "bin/model.js",
    "bin/notices.js",
  ];
  if (existsSync("proto/gen") && inputs.every((path) => modifiedMs(path) <= modifiedMs(BUILD_STAMP))) return;
  console.error("troved: building");
  if (!(await run("npm", ["run", "--silent", "build"]))) fail("the build failed");
  writeFileSync(BUILD_STAMP, "");
}

process.chdir(PROJECT);
const [, , purpose] = process.argv;
if (purpose === "--for-packing") {
  // To prepare a git URL, npm runs a second install. That inherits --global, and links the destination to a temporary clone.
  const {
    _PACOTE_NO_PREPARE_: gitUrl,
    npm_config_global: isGlobal,
    npm_config_install_links: copies,
  } = process.env;
  if (gitUrl && isGlobal === "true" && copies !== "true")
    fail("to install globally from a git URL, add --install-links");
  // npm has installed the dependencies, unless this is a global install from git or a pack of a fresh clone.
  if (!existsSync("node_modules/esbuild")) await installDependencies(".");
} else {
  checkPlatform();
  const extraGroups = EXTRA_GROUPS[purpose] ?? [];
  const missing = missingSystemPackages(extraGroups);
  // npm works while apt does.
  const installing = Promise.all([".", ...(purpose ? ["test/servers"] : [])].map(installDependencies));
  const isInstalled = missing.length === 0 || install(missing);
  await installing;
  if (!isInstalled) fail(`could not install ${missing.join(" ")}`);
}
await build();
