import type {
  AnyNode,
  AssignmentExpression,
  CallExpression,
  MemberExpression,
  ObjectPattern,
  Program,
} from "acorn";
import { ancestor } from "acorn-walk";
import type MagicString from "magic-string";
import type { Site } from "../reports/sites.js";
import { LIBRARY_FUNCTIONS, OTHER_METHODS, VIEW_METHODS } from "../runtime/models.js";
import { MARKED_QUESTION, marked } from "./markers.js";

/** The global that holds runtime/hooks.ts. */
export const HOOKS = "__heddle_race";

// The rewrite only inserts text, and never a line. With H for the hooks and S for a site:
//
//   a[i]              H.keep(a)[H.read(H.kept, i, S)]
//   a[i]++            H.keep(a)[H.update(H.kept, i, S)]++
//   a[i] = v          H.keep(a)[H.aim(H.kept, i)] = H.write(H.aimed(), v, S)
//   a[i] ||= v        H.elements(a, S)[i] ||= v          also as the target of a pattern or a loop
//   { 0: x } = a      { 0: x } = H.elements(a, S)
//   a.fill(0)         H.viewMethod(a, "fill", S).fill(0)
//   Atomics.add(...)  H.method(Atomics, "add", S).add(...)
//   a[name](...)      H.anyMethod(a, S)[name](...)
//   a?.b[i]           H.elements(H.resume(H.link(a)?.b), S)?.[i]
//   new Int8Array(a)  new Int8Array(H.whole(a, S))       also { ...a }, `${a}` and f.apply(x, a)
//   f(Atomics)        f(H.atomics(Atomics))

const LOCK_METHODS = new Set(["lock", "trylock", "lock_async", "rdlock", "wrlock"]);
const TYPED_ARRAY = /^(?:Big)?(?:Int|Uint|Float)\d+(?:Clamped)?Array$/;
const LOGICAL_ASSIGNMENTS = new Set(["||=", "&&=", "??="]);

type Link = MemberExpression | CallExpression;
const isLink = (node: AnyNode): node is Link =>
  node.type === "MemberExpression" || node.type === "CallExpression";
const baseOf = (link: Link): AnyNode => (link.type === "MemberExpression" ? link.object : link.callee);

/** What surrounds the last node of `path`, and that node with its parentheses. */
function contextOf(path: AnyNode[]): { parent: AnyNode; child: AnyNode; grandparent: AnyNode } {
  let at = path.length - 1;
  while (path[at - 1].type === "ParenthesizedExpression" || path[at - 1].type === "ChainExpression") at--;
  return { child: path[at], parent: path[at - 1], grandparent: path[at - 2] };
}

function useOf(path: AnyNode[]): "read" | "call" | "assign" | "update" | "target" | "none" {
  const { parent, child, grandparent } = contextOf(path);
  switch (parent.type) {
    case "CallExpression":
      return parent.callee === child ? "call" : "read";
    case "TaggedTemplateExpression":
      return "none";
    case "UnaryExpression":
      return parent.operator === "delete" ? "none" : "read";
    case "UpdateExpression":
      return "update";
    case "AssignmentExpression":
      if (parent.left !== child) return "read";
      return LOGICAL_ASSIGNMENTS.has(parent.operator) ? "target" : "assign";
    case "AssignmentPattern":
    case "ForInStatement":
    case "ForOfStatement":
      return parent.left === child ? "target" : "read";
    case "ArrayPattern":
    case "RestElement":
      return "target";
    case "ObjectPattern":
      // The walk leaves out a pattern's properties.
      return parent.properties.some((property) => "key" in property && property.key === child)
        ? "read"
        : "target";
    case "Property":
      return grandparent.type === "ObjectPattern" && parent.value === child ? "target" : "read";
    default:
      return "read";
  }
}

function mayBeIndex(key: AnyNode, computed: boolean): boolean {
  if (key.type === "Literal") return !Number.isNaN(Number(key.value));
  return computed;
}

function nameOf({ computed, property }: MemberExpression): string | undefined {
  return !computed && property.type === "Identifier" ? property.name : undefined;
}

/** The walk meets a node after its children, so each wrap goes around those made before it. */
class Rewriter {
  /** Links that this rewrite has made optional. */
  private readonly resumed = new Set<AnyNode>();
  private path: AnyNode[] = [];

  constructor(
    private readonly source: MagicString,
    private readonly siteAt: (node: AnyNode) => Site,
  ) {}

  run(program: Program): void {
    const visit =
      <N>(rewrite: (node: N) => void) =>
      (node: N, _: unknown, path: unknown[]) => {
        this.path = path as AnyNode[];
        rewrite(node);
      };
    ancestor(program, {
      MemberExpression: visit((node) => this.member(node)),
      Identifier: visit((node) => node.name === "Atomics" && this.atomics(node)),
      CallExpression: visit((node) => this.call(node)),
      AssignmentExpression: visit((node) => this.assignment(node)),
      VariableDeclarator: visit(
        ({ id, init }) => id.type === "ObjectPattern" && init && this.pattern(id, init),
      ),
      NewExpression: visit(({ callee, arguments: args }) => {
        if (callee.type === "Identifier" && TYPED_ARRAY.test(callee.name)) this.whole(args[0]);
      }),
      TemplateLiteral: visit(({ expressions }) => {
        if (this.path.at(-2)?.type === "TaggedTemplateExpression") return;
        for (const part of expressions) if (part.type !== "SequenceExpression") this.whole(part);
      }),
      ObjectExpression: visit(({ properties }) => {
        for (const property of properties)
          if (property.type === "SpreadElement") this.whole(property.argument);
      }),
    });
  }

  private member(node: MemberExpression): void {
    if (node.object.type === "Super") return;
    const use = useOf(this.path);
    const name = nameOf(node);
    if (name === "Atomics") this.atomics(node);
    else if (use === "call") this.method(node, name);
    else if (use !== "none" && node.computed && mayBeIndex(node.property, true)) this.element(node, use);
  }

  private element(node: MemberExpression, use: string): void {
    const site = this.siteOfMember(node);
    if (use === "target" || this.nearestOptional(node) !== undefined) {
      this.wrapObject(node, "elements", site);
      return;
    }
    this.wrap(node.object, "keep(", ")");
    if (use !== "assign") this.wrap(node.property, `${use}(${HOOKS}.kept, (`, `), ${site})`);
    else {
      const { operator } = contextOf(this.path).parent as AssignmentExpression;
      this.wrap(node.property, `aim(${HOOKS}.kept, (`, operator === "=" ? "))" : `), ${site})`);
    }
  }

  private assignment(node: AssignmentExpression): void {
    let left = node.left as AnyNode;
    while (left.type === "ParenthesizedExpression") left = left.expression;
    if (left.type === "ObjectPattern" && this.pattern(left, node.right)) this.wrap(node, "unwrap(", ")");
    if (left.type !== "MemberExpression" || LOGICAL_ASSIGNMENTS.has(node.operator)) return;
    if (left.object.type === "Super" || !left.computed || !mayBeIndex(left.property, true)) return;
    this.wrap(node.right, `write(${HOOKS}.aimed(), `, `, ${this.siteOfMember(left)})`);
  }

  private pattern({ properties }: ObjectPattern, value: AnyNode): boolean {
    if (!properties.some((each) => each.type === "RestElement" || mayBeIndex(each.key, each.computed)))
      return false;
    this.wrap(value, "elements(", `, ${this.site(value)})`);
    return true;
  }

  private method(node: MemberExpression, name: string | undefined): void {
    if (node.computed) this.wrapObject(node, "anyMethod", this.siteOfMember(node));
    if (name === undefined) return;
    if (LOCK_METHODS.has(name)) this.wrapObject(node, "locking", this.site(node.property));
    const hook = OTHER_METHODS.has(name) ? "method" : VIEW_METHODS.has(name) ? "viewMethod" : undefined;
    if (hook !== undefined) this.wrapObject(node, hook, `"${name}", ${this.site(node.property)}`);
  }

  private call({ callee, arguments: args }: CallExpression): void {
    if (callee.type === "MemberExpression" && nameOf(callee) === "apply") this.whole(args[1]);
    // Inside `with`, a bare name may be a method, and wrapping it would lose `this`.
    if (callee.type !== "Identifier" || !LIBRARY_FUNCTIONS.has(callee.name)) return;
    if (this.path.some(({ type }) => type === "WithStatement")) return;
    this.wrap(callee, "callee(", `, ${this.site(callee)})`);
  }

  private whole(node: AnyNode | undefined): void {
    if (node === undefined || node.type === "SpreadElement" || node.type === "Literal") return;
    this.wrap(node, "whole(", `, ${this.site(node)})`);
  }

  /** `Atomics`, or one of its functions, is handed on, so its calls may not be recognised where they are made. */
  private atomics(node: AnyNode): void {
    const { parent, child } = contextOf(this.path);
    if (useOf(this.path) !== "read" || parent.type === "UnaryExpression") return;
    if (parent.type === "MemberExpression" && parent.object === child) {
      const use = useOf(this.path.slice(0, this.path.indexOf(parent) + 1));
      if (use !== "read" || (isLink(node) && this.nearestOptional(node) !== undefined)) return;
    }
    this.wrap(node, "atomics(", ")");
    if (parent.type === "Property" && parent.shorthand)
      this.source.prependRight(node.start, marked("Atomics:"));
  }

  /** The link at or before `link` where its chain can be cut short. */
  private nearestOptional(link: Link): Link | undefined {
    for (let node: AnyNode = link; isLink(node); node = baseOf(node)) {
      if (node.optional || this.resumed.has(node)) return node;
    }
    return undefined;
  }

  /** A wrap ends an optional chain, so the chain is started again after it. */
  private wrapObject(node: MemberExpression, hook: string, moreArguments: string): void {
    const optional = this.nearestOptional(node);
    if (optional !== undefined && optional !== node) {
      // A function that is wrapped loses its `this`, so what follows `a.f?.()` is left alone.
      if (optional.type === "CallExpression") return;
      this.wrap(optional.object, "link(", ")");
      this.wrap(node.object, "resume(", ")");
      this.source.appendRight(
        this.punctuatorAfter(node.object),
        node.computed ? marked("?.") : MARKED_QUESTION,
      );
      this.resumed.add(node);
    }
    this.wrap(node.object, `${hook}(`, `, ${moreArguments})`);
  }

  private punctuatorAfter(node: AnyNode): number {
    const blanks = /(?:\s|\/\/.*|\/\*[\s\S]*?\*\/)*/y;
    blanks.lastIndex = node.end;
    return node.end + (blanks.exec(this.source.original) as RegExpExecArray)[0].length;
  }

  /** It never starts with a parenthesis, which would join it to a line before that has no semicolon. */
  private wrap(node: AnyNode, open: string, close: string): void {
    const isConstructed = this.path.some(
      (outer) => outer.type === "NewExpression" && outer.callee.start === node.start,
    );
    this.source.prependRight(node.start, marked(`${isConstructed ? "(" : ""}${HOOKS}.${open}`));
    this.source.appendLeft(node.end, marked(isConstructed ? `${close})` : close));
  }

  private siteOfMember(node: MemberExpression): string {
    return this.site(node.loc?.start.line === node.property.loc?.start.line ? node : node.property);
  }

  private site(node: AnyNode): string {
    return JSON.stringify(this.siteAt(node)).replace(
      /[\u2028\u2029]/g,
      (char) => `\\u${char.charCodeAt(0).toString(16)}`,
    );
  }
}

/** `program` must have been parsed with locations, and with its parentheses kept. */
export function rewrite(program: Program, source: MagicString, siteAt: (node: AnyNode) => Site): void {
  new Rewriter(source, siteAt).run(program);
}
