// Reads the public declarations, with their JSDoc, from the source.
import { readFileSync } from "node:fs";
import { posix } from "node:path";
import { parseSync, Visitor } from "rolldown/utils";

const files = new Map();

function parseFile(path) {
  if (!files.has(path)) {
    const text = readFileSync(path, "utf8");
    const { program, comments } = parseSync(path, text);
    files.set(path, { path, text, body: program.body, comments });
  }
  return files.get(path);
}

const fileAt = (from, source) =>
  parseFile(posix.join(posix.dirname(from.path), source.value).replace(/js$/, "ts"));
const nameOf = (node) => (node.id ?? node.declarations?.[0].id)?.name;

/** The comments that stand on lines of their own directly before `node`. */
function commentsBefore({ text, comments }, node) {
  const found = [];
  let at = node.start;
  for (const comment of comments.filter(({ end }) => end <= node.start).reverse()) {
    if (text.slice(comment.end, at).trim() !== "" || !/(?:^|\n) *$/.test(text.slice(0, comment.start))) break;
    found.unshift(comment);
    at = comment.start;
  }
  return found;
}

/** `heading` is a line comment before the node, which titles the group that begins there. */
export function docOf(file, node) {
  const comments = commentsBefore(file, node);
  const block = comments.findLast(({ type }) => type === "Block")?.value ?? "";
  const [prose, ...examples] = block.replace(/^ *\* ?/gm, "").split("@example");
  const lines = comments.filter(({ type }) => type === "Line").map(({ value }) => value.trim());
  return {
    heading: lines.join(" ") || undefined,
    prose: prose
      .replace(/\{@link (\w+)\}/g, "`$1`")
      .replace(/\s+/g, " ")
      .trim(),
    examples: examples.map((example) => example.trim()),
  };
}

/** Source text on one line, without its comments. */
export function codeOf({ text }, start, end) {
  return text
    .slice(start, end)
    .replace(/\/\*[\s\S]*?\*\//g, "")
    .replace(/\s+/g, " ")
    .replace(/([(<]) |,? ([)>])(?<!=> ?>)/g, "$1$2")
    .replace(/[;,]? ?$/, "")
    .replace(/; \}/g, " }");
}

/** Where the name that `file` uses is declared, if that is in the project. Of overloads, the first. */
function find(file, name) {
  for (const statement of file.body) {
    const node = statement.declaration ?? statement;
    if (nameOf(node) === name) return { name, file, statement, node };
    const specifier = statement.specifiers?.find(({ exported, local }) => (exported ?? local).name === name);
    if (specifier && statement.source?.value.startsWith("."))
      return find(fileAt(file, statement.source), (specifier.imported ?? specifier.local).name);
  }
  return undefined;
}

function* exportsOf(file) {
  for (const statement of file.body) {
    if (statement.type === "ExportAllDeclaration") yield* exportsOf(fileAt(file, statement.source));
    if (statement.type !== "ExportNamedDeclaration") continue;
    const { declaration, specifiers } = statement;
    for (const name of declaration ? [nameOf(declaration)] : specifiers.map(({ exported }) => exported.name))
      yield find(file, name);
  }
}

function* typesUsedBy({ file, node }) {
  const names = [];
  const isFunction = node.type === "FunctionDeclaration";
  new Visitor({
    TSTypeReference: ({ typeName }) => names.push(typeName.name),
    TSInterfaceHeritage: ({ expression }) => names.push(expression.name),
  }).visit({ type: "Program", body: [isFunction ? { ...node, body: null } : node] });
  for (const name of names) {
    const found = name && find(file, name);
    if (found?.node.type.startsWith("TS")) yield found;
  }
}

/** By name: what the entry points export, and every type that those mention, except within `opaque` ones. */
export function publicDeclarations(entries, opaque) {
  const found = new Map();
  for (const [entry, path] of Object.entries(entries)) {
    for (const item of exportsOf(parseFile(path))) found.set(item.name, { ...item, entry });
  }
  for (const item of found.values()) {
    if (opaque.includes(item.name)) continue;
    for (const used of typesUsedBy(item)) if (!found.has(used.name)) found.set(used.name, used);
  }
  return found;
}
