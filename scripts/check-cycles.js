// Fails if the imports of src/, or of the folder given, form a cycle among files or among folders.
// It also fails if a folder imports from one that comes after it in LAYERS. Type imports and import() count.
import { readdirSync, readFileSync } from "node:fs";
import { join, posix, sep } from "node:path";
import { parseSync, Visitor } from "rolldown/utils";

const root = process.argv[2] ?? "src";
const LAYERS =
  "api files diagnostics notifiers shm session tracing typescript loader adapters config core mt race debug admin cli".split(
    " ",
  );

function importsOf(file) {
  const { program, errors } = parseSync(file, readFileSync(join(root, file), "utf8"));
  if (errors.length > 0) throw new Error(`${file}: ${errors[0].message}`);
  const specifiers = [];
  const note = (node) => specifiers.push(node.source?.value);
  new Visitor({
    ImportDeclaration: note,
    ImportExpression: note,
    TSImportType: note,
    ExportAllDeclaration: note,
    ExportNamedDeclaration: note,
  }).visit(program);
  return specifiers
    .filter((specifier) => specifier?.startsWith("."))
    .map((specifier) => posix.join(posix.dirname(file), specifier));
}

/** The shortest cycle through each node that no cycle found so far contains, as the imports that form it. */
function* cyclesOf(imports, nodesOf) {
  const edges = new Map();
  for (const pair of imports) {
    const [from, to] = nodesOf(...pair);
    if (from !== to) edges.set(from, (edges.get(from) ?? new Map()).set(to, pair));
  }
  const reported = new Set();
  for (const start of edges.keys()) {
    if (reported.has(start)) continue;
    const paths = new Map();
    const follow = (node, path) => {
      for (const [to, pair] of edges.get(node) ?? [])
        if (!paths.has(to)) paths.set(to, [...path, { to, pair }]);
    };
    follow(start, []);
    for (const [node, path] of paths) follow(node, path);
    const cycle = paths.get(start);
    if (!cycle) continue;
    for (const { to } of cycle) reported.add(to);
    yield cycle.map(({ pair }) => `  ${pair.join(" imports ")}`).join("\n");
  }
}

/** Where two paths part: for a/b/c.ts and a/d/e.ts, a/b and a/d. */
function branches(from, to) {
  const parts = [from.split("/"), to.split("/")];
  const depth = parts[0].findIndex((part, index) => part !== parts[1][index]);
  return parts.map((path) => path.slice(0, depth + 1).join("/"));
}

const VIEWS = {
  files: (from, to) => [from, to],
  folders: (from, to) => [posix.dirname(from), posix.dirname(to)],
  "folders with all that they hold": branches,
};

const files = readdirSync(root, { recursive: true })
  .filter((file) => /\.[cm]?[jt]s$/.test(file))
  .map((file) => file.replaceAll(sep, "/"));
const sourceOf = (path) => (files.includes(path) ? path : path.replace(/js$/, "ts"));
const imports = files.flatMap((file) => importsOf(file).map((target) => [file, sourceOf(target)]));
const reported = new Set();
for (const [view, nodesOf] of Object.entries(VIEWS)) {
  for (const cycle of cyclesOf(imports, nodesOf)) {
    if (!reported.has(cycle)) console.error(`A cycle among ${view}:\n${cycle}`);
    reported.add(cycle);
  }
}
const layerOf = (file) => LAYERS.indexOf(file.split("/")[0]);
const upward = imports.filter(([from, to]) => layerOf(from) >= 0 && layerOf(to) > layerOf(from));
for (const pair of upward)
  console.error(`Against the order of docs/architecture.md: ${pair.join(" imports ")}`);
console.log(`Files: ${files.length}. Imports: ${imports.length}. Cycles: ${reported.size}.`);
process.exitCode = reported.size + upward.length > 0 ? 1 : 0;
