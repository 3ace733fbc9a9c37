import { execa } from "execa";

/** Runs pg_dump or pg_restore on the database. The password is not an argument, which every user could read. */
export async function runOnDatabase(
  tool: "pg_dump" | "pg_restore",
  databaseUrl: string,
  args: string[],
): Promise<void> {
  const [, head = "", password, tail = ""] =
    /^(\w+:\/\/[^:/@]*)(?::([^/@]*)(?=@))?(.*)$/s.exec(databaseUrl) ?? [];
  const env = password ? { PGPASSWORD: decodeURIComponent(password) } : {};
  const { failed, code, stderr } = await execa(
    tool,
    ["--no-password", "--no-owner", "--no-acl", "--dbname", head + tail, ...args],
    { env, reject: false },
  );
  if (code === "ENOENT") throw new Error(`${tool} is missing; install the package postgresql-client`);
  if (failed) throw new Error(`cannot use --database-url: ${stderr.split("\n")[0]}`);
}
