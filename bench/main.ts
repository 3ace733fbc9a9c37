// `npm run bench` runs every benchmark; `npm run bench -- NAME...` runs those named.
import { calls } from "./calls.js";
import { cluster } from "./cluster.js";
import { commands } from "./commands.js";
import { events } from "./events.js";
import { filesystem, npm } from "./filesystem.js";
import { history } from "./history.js";
import { memory } from "./memory.js";
import { leaks, neighbours } from "./neighbours.js";
import { sandboxes } from "./sandboxes.js";
import { scale } from "./scale.js";
import { search } from "./search.js";
import { snapshot } from "./snapshot.js";
import { soak } from "./soak.js";
import { transfer } from "./transfer.js";

const BENCHMARKS = {
  commands,
  filesystem,
  npm,
  calls,
  transfer,
  scale,
  memory,
  history,
  snapshot,
  events,
  sandboxes,
  search,
  neighbours,
  leaks,
  cluster,
  soak,
};

const names = process.argv.length > 2 ? process.argv.slice(2) : Object.keys(BENCHMARKS);
for (const name of names) {
  if (!Object.hasOwn(BENCHMARKS, name))
    throw new Error(`choose among: ${Object.keys(BENCHMARKS).join(", ")}`);
  await BENCHMARKS[name]();
}
