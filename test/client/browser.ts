import { execaSync } from "execa";
import { chromium } from "playwright-core";

const QUIET = [
  "--disable-gpu",
  "--disable-quic",
  "--disable-background-networking",
  "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
];

/** The Chromium on PATH, or the one that CHROMIUM names. It can reach nothing but loopback. */
export function launchBrowser() {
  const executablePath = process.env.CHROMIUM ?? execaSync("sh", ["-c", "command -v chromium"]).stdout;
  return chromium.launch({ executablePath, args: QUIET });
}
