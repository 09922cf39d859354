import type {
  AnyNode,
  AssignmentExpression,
  CallExpression,
  DoWhileStatement,
  ForStatement,
  MemberExpression,
  NewExpression,
  ObjectPattern,
  Program,
  WhileStatement,
} from "acorn";
import { ancestor } from "acorn-walk";
import type MagicString from "magic-string";
import type { Site } from "../reports/sites.js";
import { LIBRARY_FUNCTIONS, OTHER_METHODS, VIEW_METHODS } from "../runtime/models.js";
import { HOOKS, MARKED_QUESTION, marked } from "./markers.js";
import {
  baseOf,
  contextOf,
  isLink,
  isSpinLoop,
  type Link,
  LOGICAL_ASSIGNMENTS,
  lastNameOf,
  mayBeIndex,
  nameOf,
  useOf,
} from "./syntax.js";

// The rewrite only inserts text, and never a line. With H for the hooks and S for a site:
//
//   a[i]              H.keep(a)[H.read(H.kept, i, S)]
//   a[i]++            H.keep(a)[H.update(H.kept, i, S)]++
//   a[i] = v          H.keep(a)[H.aim(H.kept, i)] = H.write(H.kept, H.key, v, S)
//   a[i] ||= v        H.elements(a, S)[i] ||= v          also as the target of a pattern or a loop
//   { 0: x } = a      { 0: x } = H.elements(a, S)
//   a.fill(0)         H.viewMethod(a, "fill", S).fill(0)
//   Atomics.add(...)  H.method(Atomics, "add", S).add(...)
//   a[name](...)      H.anyMethod(a, S)[name](...)
//   a?.b[i]           H.elements(H.resume(H.link(a)?.b), S)?.[i]
//   f?.()[i]          H.elements(H.resumeCall(H.beforeCall(), f?.(...H.calling(S)), S), S)?.[i]
//   new T(a)          H.constructed(new T(H.source(a, S)), S)
//   { ...a }          { ...H.whole(a, S) }               also `${a}` and f.apply(x, a)
//   throw e           throw H.thrown((e))                also at the start of a catch block
//   while (poll);     try { while (poll) { H.spin(S); ; } } finally { H.spun() }
//   f(Atomics)        f(H.atomics(Atomics))

const LOCK_METHODS = new Set(["lock", "trylock", "lock_async", "rdlock", "wrlock"]);
const SENDERS = new Set(["postMessage", "structuredClone", "setEnvironmentData", "Worker"]);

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
      NewExpression: visit((node) => this.construction(node)),
      ThrowStatement: visit(({ argument }) => this.wrap(argument, "thrown((", "))")),
      CatchClause: visit(({ param, body }) => {
        if (param?.type === "Identifier")
          this.source.appendLeft(body.start + 1, marked(`${HOOKS}.thrown(${param.name});`));
      }),
      WhileStatement: visit((node) => this.loop(node)),
      DoWhileStatement: visit((node) => this.loop(node)),
      ForStatement: visit((node) => this.loop(node)),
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
    this.wrap(node.right, `write(${HOOKS}.kept, ${HOOKS}.key, `, `, ${this.siteOfMember(left)})`);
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
    const name = lastNameOf(callee) ?? "";
    if (SENDERS.has(name)) this.escaping(args);
    if (callee.type === "Super" && args.length === 1) this.copy(this.path.at(-1) as AnyNode, args[0]);
    if (callee.type === "MemberExpression" && name === "apply") this.whole(args[1]);
    const isDetached =
      callee.type === "ParenthesizedExpression" && callee.expression.type === "SequenceExpression";
    if (!(callee.type === "Identifier" || isDetached) || !LIBRARY_FUNCTIONS.has(name)) return;
    // Inside `with`, a bare name may be a method, and wrapping it would lose `this`.
    if (this.path.some(({ type }) => type === "WithStatement")) return;
    this.wrap(callee, "callee(", `, ${this.site(callee)})`);
  }

  private construction(node: NewExpression): void {
    const { callee, arguments: args } = node;
    const name = lastNameOf(callee) ?? "";
    if (SENDERS.has(name)) this.escaping(args);
    else if (name === "SharedArrayBuffer") this.wrap(node, "created(", ")");
    else if (args.length === 1) this.copy(node, args[0]);
    else if (name === "Date" && args.length === 0 && node.end > callee.end)
      this.source.appendLeft(node.end - 1, marked(`...${HOOKS}.dateArguments()`));
  }

  private copy(node: AnyNode, argument: AnyNode): void {
    if (/^(?:Spread|Literal|Template|Object|Array|Arrow|Function|Binary)/.test(argument.type)) return;
    const site = this.site(argument);
    this.wrap(argument, "source(", `, ${site})`);
    this.wrap(node, "constructed(", `, ${site})`);
  }

  private escaping(args: AnyNode[]): void {
    for (const each of args) if (!/^(?:Spread|Literal)/.test(each.type)) this.wrap(each, "escaping(", ")");
  }

  private loop(node: WhileStatement | DoWhileStatement | ForStatement): void {
    const parts = [node.test, node.body, "update" in node ? node.update : undefined];
    // A label must stay on its loop.
    if (this.path.at(-2)?.type === "LabeledStatement" || !isSpinLoop(parts)) return;
    this.source.prependRight(node.body.start, marked(`{${HOOKS}.spin(${this.site(node)});`));
    this.source.appendLeft(node.body.end, marked("}"));
    this.source.prependRight(node.start, marked("try{"));
    this.source.appendLeft(node.end, marked(`}finally{${HOOKS}.spun()}`));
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
      if (optional.type === "CallExpression") this.resumeAfterCall(optional, node.object);
      else {
        this.wrap(optional.object, "link(", ")");
        this.wrap(node.object, "resume(", ")");
      }
      this.source.appendRight(
        this.punctuatorAfter(node.object),
        node.computed ? marked("?.") : MARKED_QUESTION,
      );
      this.resumed.add(node);
    }
    this.wrap(node.object, `${hook}(`, `, ${moreArguments})`);
  }

  /** A function that is wrapped loses its `this`, so its arguments tell whether the call was made. */
  private resumeAfterCall(call: CallExpression, object: AnyNode): void {
    const site = this.site(call);
    const last = call.arguments.at(-1);
    const needsComma = last !== undefined && this.source.original[this.punctuatorAfter(last)] !== ",";
    this.source.appendRight(call.end - 1, marked(`${needsComma ? "," : ""}...${HOOKS}.calling(${site})`));
    this.wrap(object, `resumeCall(${HOOKS}.beforeCall(), `, `, ${site})`);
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
