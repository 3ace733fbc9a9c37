import { posix } from "node:path";
import { AGENT_HOME, WORKSPACE } from "./bubblewrap.js";

/** The descriptors that a sandbox starts with. The command is left with only its own three. */
export const FD = {
  stdin: 0,
  report: 2,
  request: 3,
  go: 4,
  stdout: 5,
  stderr: 6,
  status: 7,
  info: 8,
  filter: 9,
};

/** Written to `FD.report` when every mount is in place. Anything before it is bubblewrap's complaint. */
export const READY_LINE = "ready\n";

/**
 * Process 1. It keeps bash an ordinary process, which signals can end, and reaps orphans. When it exits the
 * kernel kills all that is left, and bubblewrap ends only after that. Tearing down the namespaces takes
 * milliseconds, so when the shell left nothing behind, it sends the exit code on `FD.status` and waits to be killed.
 */
const INIT = `
ulimit -c 0
printf '${READY_LINE}' >&${FD.report}
exec ${FD.report}>/dev/null
(exec "$@" >&${FD.stdout} 2>&${FD.stderr} ${FD.stdout}>&- ${FD.stderr}>&- ${FD.status}>&-)
code=$?
kill -s KILL -- -1 || { echo $code >&${FD.status}; read -r _ <&${FD.go}; }
exit $code`;

const INIT_SCRIPT = `${WORKSPACE}/.trove/init.sh`;
const MARK = "$'\\xef\\xbb\\xbf'";
const readField = (name: string): string => `IFS= read -r -d '' -u ${FD.request} ${name}`;

/**
 * A script that was saved with CRLF, a byte-order mark or in UTF-16 is sourced from a mended copy. `read` succeeds
 * only if it meets a NUL. The `||` keeps a `set -e` in the script from ending the shell at the script's first error.
 */
const SOURCE_INIT = [
  `__troved_init=`,
  `if LC_ALL=C IFS= read -r -d '' __troved_init 2>/dev/null <${INIT_SCRIPT}`,
  `then if [[ $__troved_init == @($'\\xff\\xfe'|$'\\xfe\\xff')* ]]`,
  `then __troved_init=${MARK}$(iconv -f UTF-16 -t UTF-8 ${INIT_SCRIPT})`,
  `else __troved_init=${MARK}`,
  `echo '${INIT_SCRIPT} was not run: it holds a NUL byte. Save it as UTF-8' >&2`,
  `fi`,
  `fi`,
  `if [[ $__troved_init == ${MARK}* || $__troved_init == *$'\\r'* ]]`,
  `then __troved_init=\${__troved_init#${MARK}}`,
  `[[ $__troved_init == *$'\\n'* ]] || __troved_init=\${__troved_init//$'\\r'/$'\\n'}`,
  `__troved_init+=$'\\n'`,
  `. /dev/stdin <<<"\${__troved_init//$'\\r\\n'/$'\\n'}" || :`,
  `else . ${INIT_SCRIPT} </dev/null || :`,
  `fi`,
].join("; ");

/**
 * Waits for a command, then runs it. This is one line, so that errors bear the command's own line numbers.
 * The command is kept in the variable where `bash -c` would have it.
 */
const SHELL = [
  `read -r -u ${FD.go} || exit`,
  `[[ $REPLY == stdin ]] || exec </dev/null`,
  `unset REPLY`,
  `SECONDS=0`,
  readField("BASH_EXECUTION_STRING"),
  readField("__troved_cwd"),
  `while ${readField("__troved_variable")}; do export -- "$__troved_variable"; done`,
  `exec ${FD.request}<&- ${FD.go}<&-`,
  `if [[ -f ${INIT_SCRIPT} ]]; then ${SOURCE_INIT}; fi`,
  `if [[ $__troved_cwd ]]; then builtin cd -- "$__troved_cwd" || exit; fi`,
  `unset __troved_cwd __troved_variable __troved_init`,
  `builtin eval -- "$BASH_EXECUTION_STRING"`,
].join("; ");

export const SANDBOX_COMMAND = ["/bin/sh", "-c", INIT, "init", "/bin/bash", "-c", SHELL, "bash"];

/** These two read from `FD.go`. The flags keep a long-lived sandbox small. */
const NODE = ["/bin/sh", "-c", INIT, "init", `${AGENT_HOME}/node`, "--v8-pool-size=1"];
export const AGENT_COMMAND = [...NODE, "--max-semi-space-size=1", "--no-opt", `${AGENT_HOME}/agent.mjs`];
export const PARSER_COMMAND = [...NODE, `${AGENT_HOME}/parser/main.mjs`];

/** What the shell runs. No string holds a NUL. */
export interface ShellRequest {
  script: string;
  stdin: Uint8Array;
  env: Record<string, string>;
  cwd: string;
}

/** The content of `FD.request`: fields that each end in a NUL, so nothing needs quoting. */
export function encodeRequest({ script, cwd, env }: ShellRequest): string {
  const directory = cwd === "" || posix.isAbsolute(cwd) ? cwd : `${WORKSPACE}/${cwd}`;
  const variables = Object.entries(env).map(([name, value]) => `${name}=${value}`);
  return `${[script, directory, ...variables].join("\0")}\0`;
}

/** The line for `FD.go`. Programs such as ripgrep take an empty file for input, so no input is /dev/null. */
export function goLine({ stdin }: ShellRequest): string {
  return stdin.length > 0 ? "stdin\n" : "\n";
}
