import { messageOf } from "../../proto/wire/message.js";
import { createLogger } from "../../proto/wire/log.js";
import { Store } from "../store/store.js";
import { fsck } from "./fsck.js";

const SHOWN_MAX = 1000;

function fail(error: unknown): never {
  console.error(`troved: ${messageOf(error)}`);
  process.exit(2);
}

let problems = 0;
try {
  const store = new Store({
    directory: process.argv[2] ?? "",
    log: createLogger("fsck", "silent"),
    fail,
    readOnly: true,
  });
  const checked = fsck(store, (problem) => ++problems <= SHOWN_MAX && console.log(problem));
  const counts = Object.entries(checked).map(([what, count]) => `${count} ${what}`);
  console.log(`Checked ${counts.join(", ")}: ${problems === 0 ? "clean" : `${problems} problems`}.`);
} catch (error) {
  fail(error);
}
process.exitCode = problems === 0 ? 0 : 1;
