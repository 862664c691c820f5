// The service's OpenAPI schema, from which the forms and the reference take every option's name and meaning.

import { get } from "./api.js";

export const openapi = await get("openapi.json");

export function resolved(schema) {
  return schema.$ref ? { ...openapi.components.schemas[schema.$ref.split("/").pop()], ...schema, $ref: null } : schema;
}

/** What a value may be, other than null. */
export function alternatives(schema) {
  const own = resolved(schema);
  return own.anyOf ? own.anyOf.flatMap(alternatives) : own.type === "null" ? [] : [own];
}

export function bodyOf(operation) {
  const [type, content] = Object.entries(operation.requestBody?.content ?? {})[0] ?? [];
  return content ? { type, ...alternatives(content.schema)[0] } : null;
}

export const postedTo = (route) => bodyOf(openapi.paths[route].post).properties;
