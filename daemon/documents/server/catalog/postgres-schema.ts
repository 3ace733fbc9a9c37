import { inByteOrder } from "../../../state/migrations.js";
import { MIGRATIONS } from "./schema.js";

/** What the catalog's queries use of SQLite's functions. */
const FUNCTIONS = `
CREATE FUNCTION instr(whole text, part text) RETURNS int IMMUTABLE LANGUAGE sql AS 'SELECT strpos(whole, part)';
CREATE FUNCTION json_array_length(list text) RETURNS int IMMUTABLE LANGUAGE sql
  AS 'SELECT pg_catalog.json_array_length(list::json)';
CREATE FUNCTION json_each(object text) RETURNS TABLE (key text, value text) IMMUTABLE LANGUAGE sql
  AS 'SELECT * FROM json_each_text(object::json)';`;

export const POSTGRES_MIGRATIONS = MIGRATIONS.map(
  (step, index) => inByteOrder(step) + (index === 0 ? FUNCTIONS : ""),
);
