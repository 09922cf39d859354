import type { AnyNode, CallExpression, MemberExpression } from "acorn";
import { full } from "acorn-walk";

export type Link = MemberExpression | CallExpression;
export const isLink = (node: AnyNode): node is Link =>
  node.type === "MemberExpression" || node.type === "CallExpression";
export const baseOf = (link: Link): AnyNode => (link.type === "MemberExpression" ? link.object : link.callee);

/** What surrounds the last node of `path`, and that node with its parentheses. */
export function contextOf(path: AnyNode[]): { parent: AnyNode; child: AnyNode; grandparent: AnyNode } {
  let at = path.length - 1;
  while (path[at - 1].type === "ParenthesizedExpression" || path[at - 1].type === "ChainExpression") at--;
  return { child: path[at], parent: path[at - 1], grandparent: path[at - 2] };
}

export const LOGICAL_ASSIGNMENTS = new Set(["||=", "&&=", "??="]);

export function useOf(path: AnyNode[]): "read" | "call" | "assign" | "update" | "target" | "none" {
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

export function mayBeIndex(key: AnyNode, computed: boolean): boolean {
  if (key.type === "Literal") return !Number.isNaN(Number(key.value));
  return computed;
}

export function nameOf({ computed, property }: MemberExpression): string | undefined {
  return !computed && property.type === "Identifier" ? property.name : undefined;
}

/** `f` for `f`, `a.f` and `(0, a.f)`. */
export function lastNameOf(node: AnyNode): string | undefined {
  if (node.type === "ParenthesizedExpression") return lastNameOf(node.expression);
  if (node.type === "SequenceExpression") return lastNameOf(node.expressions[node.expressions.length - 1]);
  if (node.type === "MemberExpression") return nameOf(node);
  return node.type === "Identifier" ? node.name : undefined;
}

const STATEFUL =
  /^(?:Assignment|Update|Await|Yield|New|TaggedTemplate|Import)Expression$|^For(?:In|Of)Statement$/;

/** Whether a loop polls shared memory, and nothing else can end it: it assigns no variable and calls only atomics. */
export function isSpinLoop(parts: (AnyNode | null | undefined)[]): boolean {
  let polls = false;
  let hasState = false;
  const visit = (node: AnyNode): void => {
    if (STATEFUL.test(node.type) || (node.type === "VariableDeclaration" && node.kind === "var"))
      hasState = true;
    if (node.type === "MemberExpression" && node.computed) polls = true;
    if (node.type !== "CallExpression") return;
    const { callee } = node;
    const name = lastNameOf(callee) ?? "";
    const isAtomic = callee.type === "MemberExpression" && lastNameOf(callee.object) === "Atomics";
    if (isAtomic ? /^(?:wait|notify)/.test(name) : name !== "trylock" && name !== "trywait") hasState = true;
    polls = true;
  };
  for (const part of parts) if (part) full(part, visit as never);
  return polls && !hasState;
}
