/** The body of CREATE FUNCTION … LANGUAGE TYPESCRIPT. However it is written, it becomes a module with a default export. */
import { isBuiltin } from "node:module";
import { UserError } from "../../core/errors.ts";
import type { UserForm } from "../../core/types/expression.ts";

const AGGREGATE_PARTS = ["create", "add", "retract", "result"];
/** In the transpiler's output, only what is declared at the top level begins a line. */
const DECLARATION =
  /^(?:export )?(?:(?:async )?function\*? ?|(?:const|let|var) )([\w$]+)( = (?:async )?(?:function|\(.*\) =>)|\()?/gm;

interface Heading {
  readonly name: string;
  readonly form?: UserForm;
  readonly parameterNames: readonly string[];
}

/** It runs none of the code. */
export function moduleOf(source: string, heading: Heading): string {
  const module = asExpression(source, heading) ?? asDeclarations(source, heading) ?? asStatements(source, heading);
  const foreign = transpiler()
    .scanImports(module)
    .find(({ path }) => !isBuiltin(path));
  if (!foreign) return module;
  throw new UserError(
    `It imports '${foreign.path}', and can import only what is built in, such as 'node:crypto'. A plug-in can import anything.`,
  );
}

/** No SQL value is a function, so an expression that gives one is the function, and any other is its result. */
function asExpression(source: string, { form, parameterNames }: Heading): string | undefined {
  // A comment may follow the semicolon.
  const bare = source.replace(/;\s*(?:\/\/[^\n'"`]*\s*)?$/, "");
  const expression = `(${bare}\n)`;
  const text = compiled(`export default ${expression}`);
  if (typeof text !== "string" || text.includes("\nexport ")) return undefined;
  if (form === "aggregate" || /^export default (async )?function\b/.test(text)) return `export default ${expression}`;
  const list = parameterList(parameterNames);
  return `export default (${list}) => { const $ = ${expression}; return typeof $ === "function" ? $(${list}) : $; }`;
}

/** A module that exports the function, or that only declares it. */
function asDeclarations(source: string, { name, form }: Heading): string | undefined {
  // An export makes `return` an error at the top level, which tells the statements of a body apart.
  const text = compiled(`${source}\nexport {};`);
  const isModule = /^\s*(export|import)\s/m.test(source);
  if (typeof text !== "string") {
    if (isModule || form === "aggregate") throw text;
    return undefined;
  }
  const { exports } = transpiler().scan(source);
  if (exports.includes("default")) return source;
  const declared = [...text.matchAll(DECLARATION)];
  const names = declared.map(([, one]) => one);
  if (form === "aggregate")
    return `${source}\nexport default { ${AGGREGATE_PARTS.filter((part) => names.includes(part))} };`;
  const plain = (one: string): string => one.replaceAll("_", "").toLowerCase();
  const functions = declared.filter(([, , opening]) => opening).map(([, one]) => one);
  const candidates = [
    names.filter((one) => plain(one) === plain(name)),
    exports.filter((one) => functions.includes(one)),
    functions,
  ];
  const [chosen] = candidates.find((found) => found.length === 1) ?? [];
  if (chosen) return `${source}\nexport default ${chosen};`;
  if (isModule || functions.length > 1)
    throw new UserError("It is unclear which function is meant. Write export default before it.");
  return undefined;
}

function asStatements(source: string, { form, parameterNames }: Heading): string {
  const star = form === "table" && /\byield\b/.test(source) ? "*" : "";
  const module = `export default function${star} (${parameterList(parameterNames)}) { ${source}\n}`;
  const text = compiled(module);
  if (typeof text !== "string") throw text;
  // Code that would also do for a module has no `return` or `yield` of its own.
  const outside = compiled(`${source}\nexport {};`);
  if (typeof outside !== "string" || /^(throw|while|for|do)\b/m.test(outside)) return module;
  throw new UserError("Its code returns nothing. End it with a return statement.");
}

/** A name that TypeScript does not allow can still be reached by a function that names its own parameters. */
function parameterList(names: readonly string[]): string {
  const isAllowed = (name: string): boolean =>
    /^[\p{L}_][\p{L}\p{N}_$]*$/u.test(name) && typeof compiled(`export default (${name}) => ${name}`) === "string";
  return names.map((name, index) => (isAllowed(name) ? name : `$${index}`)).join(", ");
}

function transpiler(): Bun.Transpiler {
  return new Bun.Transpiler({ loader: "ts", deadCodeElimination: false });
}

/** The module as JavaScript, or its first syntax error. */
function compiled(module: string): string | UserError {
  try {
    return transpiler().transformSync(module);
  } catch (error) {
    const { message, position } = (error instanceof AggregateError ? error.errors[0] : error) as BuildMessage;
    return new UserError(`Its code has a syntax error${position ? ` on line ${position.line}` : ""}: ${message}.`);
  }
}

/** By their text. A thread runs a module's top level once. */
const loaded = new Map<string, unknown>();

/** Gives what a plug-in's definition of the same function would hold. */
export function loadScript(module: string, form: UserForm | undefined): object {
  const exported = loaded.getOrInsertComputed(module, () => {
    const url = URL.createObjectURL(new Blob([module], { type: "application/typescript" }));
    try {
      return import.meta.require(url).default;
    } finally {
      URL.revokeObjectURL(url);
    }
  });
  const code: Record<string, unknown> = typeof exported === "function" ? { evaluate: exported } : Object(exported);
  const lacking = (form === "aggregate" ? ["create", "add"] : ["evaluate"]).find(
    (part) => typeof code[part] !== "function",
  );
  if (!lacking) return code;
  throw new UserError(
    form === "aggregate" ? `An aggregate needs a function named ${lacking}.` : "What it exports is no function.",
  );
}
