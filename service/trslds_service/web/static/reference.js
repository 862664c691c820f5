// The API's reference, drawn from its OpenAPI schema.

import { el, table } from "./dom.js";
import { alternatives, bodyOf, openapi, resolved } from "./schema.js";

const BOUNDS = { minimum: "≥", exclusiveMinimum: ">", maximum: "≤", exclusiveMaximum: "<" };

/** Text in backticks is code. */
const prose = (text = "") => text.split("`").map((part, place) => (place % 2 ? el("code", {}, part) : part));

const isFile = (kind) => kind.format === "binary" || "contentMediaType" in kind;

function typeName(schema) {
  const names = alternatives(schema).map((kind) => {
    if (kind.enum || "const" in kind) return (kind.enum ?? [kind.const]).join(", ");
    if (kind.type === "array") return `[${typeName(kind.items ?? {})}]`;
    const bounds = Object.entries(BOUNDS).filter(([key]) => key in kind && Math.abs(kind[key]) < 1e6);
    const range = bounds.map(([key, sign]) => `${sign} ${kind[key]}`).join(", ");
    return isFile(kind) ? "file" : `${kind.type ?? "any"} ${range}`.trim();
  });
  return names.join(" or ");
}

/** One row a field, and then one for each field inside it. */
function rows(schema, prefix = "") {
  return Object.entries(schema.properties ?? {}).flatMap(([name, each]) => {
    const [kind = {}] = alternatives(each);
    const [inner, joint] = kind.items ? [resolved(kind.items), "[]."] : [kind, "."];
    const usual = each.default == null || typeof each.default === "object" ? "" : String(each.default);
    const row = [el("code", {}, prefix + name), typeName(each), schema.required?.includes(name) ? "required" : usual];
    return [[...row, prose(each.description)], ...rows(inner, prefix + name + joint)];
  });
}

function fields(title, schema, withDefaults = true) {
  const kept = (cells) => cells.filter((_, place) => withDefaults || place !== 2);
  const found = rows(schema).map(kept);
  const heads = kept(["name", "type", "default", "meaning"]);
  return found.length > 0 && [el("h3", {}, title), el("p", {}, prose(schema.description)), table(title, "full", heads, found)];
}

function parameters({ parameters: all = [] }, place) {
  const here = all.filter((each) => each.in === place);
  const properties = here.map((each) => [each.name, { description: each.description, ...each.schema }]);
  return { properties: Object.fromEntries(properties), required: here.filter((each) => each.required).map((each) => each.name) };
}

function curl(method, route, operation) {
  const body = bodyOf(operation);
  const words = ["curl", method !== "get" && `-X ${method.toUpperCase()}`];
  words.push(new URL(`.${route.replace(/\{(\w+)\}/g, (_, name) => name.toUpperCase())}`, location.href).href);
  if (operation.security) words.push('-H "Authorization: Bearer $TRSLDS_TOKEN"');
  const needed = body?.required ?? [];
  if (body?.type === "multipart/form-data") words.push(...needed.map((name) => `-F ${name}=@FILE`));
  else if (body) words.push(`--json '${JSON.stringify(Object.fromEntries(needed.map((name) => [name, name.toUpperCase()])))}'`);
  return el("pre", {}, words.filter(Boolean).join(" "));
}

function describe({ method, route, operation }) {
  const [status, reply] = Object.entries(operation.responses).find(([code]) => code.startsWith("2"));
  const [body, types] = [bodyOf(operation), Object.keys(reply.content ?? {})];
  const text = operation.description ?? `${operation.summary}.`;
  const [lead] = text.split(/(?<=\.)\s/);
  return el(
    "details",
    { class: "operation", id: operation.operationId },
    el("summary", {}, el("b", {}, method.toUpperCase()), el("code", {}, route), el("span", { class: "help" }, prose(lead))),
    el("p", {}, prose(text.slice(lead.length))),
    curl(method, route, operation),
    ["path", "query", "header"].map((place) => fields(`In the ${place}`, parameters(operation, place))),
    body && fields(`In the body, as ${body.type}`, body),
    el("p", {}, `The reply has status ${status}`, types.length ? `, and is ${types.join(" or ")}.` : " and no body."),
    fields("In the reply", resolved(reply.content?.["application/json"]?.schema ?? {}), false),
  );
}

const operations = Object.entries(openapi.paths).flatMap(([route, methods]) =>
  Object.entries(methods).map(([method, operation]) => ({ method, route, operation })),
);
const groups = Map.groupBy(operations, ({ operation }) => operation.tags[0]);
const sections = [...groups].map(([tag, members]) => [
  el("h2", {}, tag[0].toUpperCase() + tag.slice(1)),
  members.map(describe),
]);
const problem = fields("Every error is an application/problem+json document", openapi.components.schemas.ProblemDocument, false);
const about = el("p", {}, `${openapi.info.description} Version ${openapi.info.version}.`);
document.querySelector("main").append(el("div", {}, about, sections, el("h2", {}, "Errors"), problem));
