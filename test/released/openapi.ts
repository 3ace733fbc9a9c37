/** An OpenAPI document's operations by verb and path, with none of the prose. */
export function operationsOf({ paths }) {
  const bare = (value, inProperties = false) =>
    Array.isArray(value)
      ? value.map((one) => bare(one))
      : typeof value !== "object" || value === null
        ? value
        : Object.fromEntries(
            Object.entries(value).flatMap(([name, one]) =>
              !inProperties && /^(description|summary|tags|examples?)$/.test(name)
                ? []
                : [[name, bare(one, !inProperties && name === "properties")]],
            ),
          );
  return Object.fromEntries(
    Object.entries(paths).flatMap(([path, verbs]) =>
      Object.entries(verbs).map(([verb, operation]) => [`${verb.toUpperCase()} ${path}`, bare(operation)]),
    ),
  );
}

/** Each way in which a program that was written against the `old` operations could fail with the `now` ones. */
export function breaksBetween(old, now) {
  return Object.entries(old).flatMap(([route, was]) => {
    const is = now[route];
    if (!is) return `${route} is gone`;
    const found = [
      ...compare(parametersOf(was), parametersOf(is), "request", "parameters"),
      ...bodies(was.requestBody, is.requestBody, "request", "request"),
    ];
    if (was.security?.length === 0 && is.security?.length !== 0) found.push("now needs a key");
    if (!was.requestBody?.required && is.requestBody?.required) found.push("now needs a body");
    for (const [status, answer] of Object.entries(was.responses))
      found.push(
        ...(is.responses[status]
          ? bodies(answer, is.responses[status], "answer", status)
          : [`${status} is gone`]),
      );
    return found.map((what) => `${route}: ${what}`);
  });
}

function parametersOf({ parameters = [] }) {
  return {
    properties: Object.fromEntries(parameters.map((one) => [`${one.in}:${one.name}`, one.schema])),
    required: parameters.filter(({ required }) => required).map((one) => `${one.in}:${one.name}`),
  };
}

function bodies(was, is, side, at) {
  return Object.entries(was?.content ?? {}).flatMap(([type, { schema }]) =>
    is?.content?.[type] ? compare(schema, is.content[type].schema, side, at) : `${at} as ${type} is gone`,
  );
}

/** One schema for each type, or for each constant, that this one allows. */
function choicesOf(schema = {}) {
  if (schema.anyOf) return schema.anyOf.flatMap(choicesOf);
  if (schema.enum)
    return schema.enum.map((value) => ({ type: value === null ? "null" : typeof value, const: value }));
  return [schema.type].flat().map((type) => ({ ...schema, type }));
}

/** A request may allow more than it did. An answer may allow less, and gain fields and constants. */
function compare(was, is, side, at) {
  const [olds, news] = [choicesOf(was), choicesOf(is)];
  const fits = (narrow, wide) =>
    (wide.type === undefined ||
      narrow.type === wide.type ||
      (narrow.type === "integer" && wide.type === "number")) &&
    (side === "answer" || !("const" in wide) || narrow.const === wide.const);
  return (side === "request" ? olds : news).flatMap((narrow) => {
    const outcomes = (side === "request" ? news : olds)
      .filter((wide) => fits(narrow, wide))
      .map((wide) =>
        side === "request" ? members(narrow, wide, side, at) : members(wide, narrow, side, at),
      );
    if (outcomes.length === 0)
      return `${at} ${side === "request" ? "no longer takes" : "may now be"} ${narrow.const ?? narrow.type}`;
    return outcomes.sort((a, b) => a.length - b.length)[0];
  });
}

function members(was, is, side, at) {
  const found = Object.entries(was.properties ?? {}).flatMap(([name, schema]) =>
    is.properties?.[name]
      ? compare(schema, is.properties[name], side, `${at}.${name}`)
      : `${at}.${name} is gone`,
  );
  if (was.items) found.push(...compare(was.items, is.items, side, `${at}[]`));
  const [fewer, more] = side === "request" ? [was, is] : [is, was];
  for (const name of more.required ?? [])
    if (!fewer.required?.includes(name) && (side === "request" || is.properties?.[name]))
      found.push(`${at}.${name} is ${side === "request" ? "now required" : "no longer always there"}`);
  if (side === "answer") return found;
  for (const [limit, sign] of Object.entries({
    maximum: 1,
    maxLength: 1,
    maxItems: 1,
    maxProperties: 1,
    minimum: -1,
    minLength: -1,
    minItems: -1,
  }))
    if (limit in is && sign * is[limit] < sign * (was[limit] ?? sign * Infinity))
      found.push(`${at} has a tighter ${limit}`);
  if (is.pattern && is.pattern !== was.pattern) found.push(`${at} has another pattern`);
  return found;
}
