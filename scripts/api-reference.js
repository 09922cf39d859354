// Writes docs/api.md from the public types and their JSDoc. With --check it fails if the page is out of date.
// Either way it fails for a public call that has no description.
import { readFileSync, writeFileSync } from "node:fs";
import { codeOf, docOf, publicDeclarations } from "./declarations.js";

const PAGE = "docs/api.md";
const ENTRIES = { heddle: "src/index.ts", "heddle/testing": "src/testing.ts" };
/** Types whose members have a page of their own. */
const ELSEWHERE = {
  Config: "configuration.md",
  HeddleErrorCode: "errors.md",
  RaceReport: "race-detection.md",
};
/** Each section also takes the types that its own mention. */
const SECTIONS = {
  Modules: ["Module", "ThreadHandler", "LoopHandler", "ServerHook", "HookParam", "FilterParam"],
  Sessions: ["SessionBase", "Session", "ThreadSession", "LoopSession", "L4Session"],
  "The api object": ["Api", "ThreadApi", "LoopApi"],
  "Shared state": ["ThreadSharedApi", "LoopSharedApi"],
  Servers: ["Server", "TestServer", "Config"],
};

const INTRODUCTION = `# API reference

<!-- Written by \`npm run docs:api\` from the JSDoc in src/. Edit it there. -->

Everything is imported from \`"heddle"\` unless it says otherwise. A call that returns \`number\` and does not say what it means returns \`LSI_OK\`, or \`LSI_ERROR\` if it cannot take effect. Header names may be in any case. A wrong argument throws a [\`HeddleError\`](errors.md).`;

const declarations = publicDeclarations(ENTRIES, Object.keys(ELSEWHERE));
const undescribed = [];
const fenced = (code) => `\`\`\`ts fragment\n${code}\n\`\`\``;
const indented = (text) => text.replace(/^(?=.)/gm, "  ");

function memberText(owner, member) {
  const { heading, prose, examples } = docOf(owner.file, member);
  const code = codeOf(owner.file, member.start, member.end).replace(/^readonly /, "");
  // A member that is only there to tell two kinds of object apart.
  if (/\?: (?:undefined|never)$/.test(code)) return [];
  if (!prose && member.type === "TSMethodSignature") undescribed.push(`${owner.name}.${member.key.name}`);
  const [long, short] = [true, false].map((isLong) =>
    examples.filter((text) => text.includes("\n") === isLong),
  );
  const lines = [`\`${code}\``, prose, ...short.map((example) => `Example: \`${example}\``)].filter(Boolean);
  const item = [`- ${lines.join("<br>")}`, ...long.map((example) => indented(fenced(example)))];
  return heading ? ["", `#### ${heading}`, "", ...item] : item;
}

function declarationText(item) {
  const { name, file, statement, node, entry } = item;
  const { prose, examples } = docOf(file, statement);
  const origin = entry === "heddle/testing" ? 'From `"heddle/testing"`. ' : "";
  const blocks = (...parts) => [`### ${name}`, ...parts].filter(Boolean).join("\n\n");
  if (ELSEWHERE[name]) return blocks(`${origin}See [${ELSEWHERE[name]}](${ELSEWHERE[name]}).`);
  if (node.type === "TSInterfaceDeclaration") {
    const bases = node.extends.map((base) => `\`${codeOf(file, base.start, base.end)}\``).join(" and ");
    const members = node.body.body.flatMap((member) => memberText(item, member));
    const summary = `${origin}${prose}${bases && ` Extends ${bases}.`}`.trim();
    return blocks(summary, ...examples.map(fenced), members.join("\n").trim());
  }
  // An alias that is neither exported nor described is only a step toward another type.
  if (!prose && !entry) return "";
  if (!prose) undescribed.push(name);
  const start = node.type === "TSTypeAliasDeclaration" ? node.typeAnnotation.start : node.id.start;
  const code = codeOf(file, start, node.body?.start ?? node.end).replace(/^\| /, "");
  return blocks(`\`${code}\``, origin + prose, ...examples.map(fenced));
}

/** Constants come in groups, each under a line comment. Those without a description share a line. */
function constantsText(items) {
  let text = "";
  let isListOpen = false;
  for (const { name, file, statement } of items) {
    const { heading, prose } = docOf(file, statement);
    if (heading) text += `\n\n${heading}\n`;
    if (prose) text += `\n- \`${name}\`: ${prose}`;
    else text += isListOpen && !heading ? ` \`${name}\`` : `\n- \`${name}\``;
    isListOpen = !prose;
  }
  return text.trim();
}

function sections() {
  const left = new Map(declarations);
  const take = (test) => [...left.values()].filter((item) => test(item) && left.delete(item.name));
  const constants = take(({ node }) => node.type === "VariableDeclaration");
  const functions = take(({ node }) => /Function|Class/.test(node.type));
  const groups = Object.entries(SECTIONS).map(([title, names]) => [
    title,
    names.flatMap((name) => take((item) => item.name === name)),
  ]);
  for (const [, items] of [...groups, ["Functions", functions]]) {
    for (const { name, file, node } of items) {
      if (ELSEWHERE[name]) continue;
      const code = codeOf(file, node.start, node.end);
      items.push(...take((item) => new RegExp(`\\b${item.name}\\b`).test(code)));
    }
  }
  groups.at(-1)[1].push(...left.values());
  return [
    ...[["Functions", functions], ...groups].map(([title, items]) => [
      title,
      items.map(declarationText).filter(Boolean).join("\n\n"),
    ]),
    ["Constants", constantsText(constants)],
  ];
}

const parts = sections();
const contents = parts
  .map(([title]) => `[${title}](#${title.toLowerCase().replaceAll(" ", "-")})`)
  .join(" · ");
const page = `${[INTRODUCTION, contents, ...parts.map(([title, text]) => `## ${title}\n\n${text}`)].join("\n\n")}\n`;

const faults = undescribed.map((name) => `${name} has no JSDoc.`);
if (!process.argv.includes("--check")) writeFileSync(PAGE, page);
else if (readFileSync(PAGE, "utf8") !== page) faults.push(`${PAGE} is out of date. Run npm run docs:api.`);
for (const fault of faults) console.error(fault);
process.exitCode = faults.length > 0 ? 1 : 0;
