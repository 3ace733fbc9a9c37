import type { Alias } from "./protocol.js";

/**
 * Each REPL reads pieces of code from descriptor 3, each ended by a NUL. It writes a line there when it is ready, and a
 * line with an exit code after each piece. So its input and output are the code's alone, and no prompt has to be guessed.
 */
const BASH = [
  "shopt -s expand_aliases",
  "trap '__troved_status=130; continue 1000 2>/dev/null' INT",
  'while echo "${__troved_status-0}" >&3 && IFS= read -r -d "" -u 3 __troved_code',
  'do __troved_status=0; eval -- "$__troved_code" 3<&-; __troved_status=$?',
  "done",
].join("; ");

const PYTHON = `def serve():
    import ast, os, sys, traceback
    scope = sys.modules["__main__"].__dict__
    del scope["serve"]
    os.set_inheritable(3, False)
    pending, status = b"", 0
    while True:
        os.write(3, b"%d\\n" % status)
        while b"\\0" not in pending:
            try:
                more = os.read(3, 65536)
            except KeyboardInterrupt:
                continue
            if not more:
                return
            pending += more
        code, pending = pending.split(b"\\0", 1)
        try:
            body = compile(code.decode(), "<input>", "exec", ast.PyCF_ONLY_AST).body
            last = [body.pop()] if body and isinstance(body[-1], ast.Expr) else []
            exec(compile(ast.Module(body, []), "<input>", "exec"), scope)
            if last:
                exec(compile(ast.Interactive(last), "<input>", "single"), scope)
            status = 0
        except SystemExit:
            raise
        except BaseException as error:
            traceback.print_exception(type(error), error, error.__traceback__.tb_next)
            status = 130 if isinstance(error, KeyboardInterrupt) else 1
serve()`;

const NODE = `{
  const control = new (require("node:net").Socket)({ fd: 3 });
  const input = new (require("node:stream").PassThrough)();
  const options = { prompt: "", terminal: false, useGlobal: true, ignoreUndefined: true, breakEvalOnSigint: true };
  const repl = require("node:repl").start({ ...options, input, output: process.stdout });
  const evaluate = repl.eval;
  let [pending, status] = ["", undefined];
  const onInterrupt = () => status !== undefined && repl.emit("SIGINT");
  repl.eval = (code, context, name, done) => {
    // An evaluation catches SIGINT by itself, and only if nothing else does.
    process.off("SIGINT", onInterrupt);
    evaluate.call(repl, code, context, name, (error, value) => {
      status = error ? 1 : 0;
      // Unfinished code is an error, and not the start of the next piece.
      done(error instanceof require("node:repl").Recoverable ? error.err : error, value);
    });
    process.on("SIGINT", onInterrupt);
  };
  // The REPL shows a prompt whenever it is done, even after an exception, of which nothing else tells.
  repl.displayPrompt = () => {
    if (status !== undefined) control.write(status + "\\n");
    status = undefined;
  };
  repl.on("exit", () => process.exit());
  process.on("SIGINT", onInterrupt);
  control.setEncoding("utf8").on("end", () => process.exit()).write("0\\n");
  // Named, because the REPL cuts its own frames off a stack trace at the last nameless one.
  control.on("data", function take(text) {
    const pieces = (pending + text).split("\\0");
    pending = pieces.pop();
    for (const code of pieces) {
      status = 1;
      repl.emit("line", code.trimEnd());
    }
  });
}`;

export const REPLS: Record<Alias, string[]> = {
  bash: ["bash", "-c", BASH, "bash"],
  python: ["python3", "-u", "-c", PYTHON],
  node: ["node", "-e", NODE],
};
