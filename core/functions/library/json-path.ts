/**
 * JSON paths, in the dialect of the Jayway library that Flink uses:
 *
 *     [lax|strict] $ .name ['name'] ['a','b'] [0] [-1] [0,2] [1:3] .* [*] ..name [?(@.n > 1 && @.m)] .length()
 *
 * A path that can match only once gives that value. Any other gives the array of its matches.
 */
import { UserError } from "../../errors.ts";
import { unescapeJson } from "../../types/json-parser.ts";
import { formatDouble, quoteText } from "../../types/text.ts";
import { type Json, JsonNumber, parseJson, printJson } from "../operators/json-text.ts";

/** Stands for `*` among the keys of a path. It is the kernel's number, in `assembly/json/paths.ts`. */
export const WILDCARD_KEY = -2;

export interface JsonPath {
  readonly lax: boolean;
  /** Set if each step is one name, one index from the start, or a wildcard. */
  readonly keys?: readonly (string | number)[];
  /** Undefined if the path leads nowhere, or to a JSON null. */
  find(root: Json): NonNullable<Json> | undefined;
}

interface Step {
  /** Whether it can match more than once. */
  readonly many: boolean;
  readonly key?: string | number;
  /** Undefined if the step does not apply to such a value. */
  matches(json: Json, root: Json): Json[] | undefined;
}

type Operand = (current: Json, root: Json) => Json | undefined;
type Condition = (current: Json, root: Json) => boolean;

class MalformedPath extends Error {}

/** Undefined if the path is malformed, which the call's ON ERROR clause answers. */
export function compileJsonPath(text: string): JsonPath | undefined {
  const [, mode = "strict", written] = /^\s*(?:(strict|lax)\s+)?(.*)$/is.exec(text.trimEnd()) ?? [];
  const lax = mode.toLowerCase() === "lax";
  try {
    const parser = new PathParser(/^[$@]/.test(written) ? written.slice(1) : `.${written}`, text);
    const steps = parser.wholePath();
    const findsArray = lax && steps.some((step) => step.many);
    const keys = steps.flatMap(({ key }) => key ?? []);
    return {
      lax,
      keys: keys.length === steps.length ? keys : undefined,
      find: (root) => follow(steps, root, root) ?? (findsArray ? [] : undefined),
    };
  } catch (error) {
    if (error instanceof MalformedPath) return undefined;
    throw error;
  }
}

function follow(steps: readonly Step[], start: Json, root: Json): Json | undefined {
  let json = start;
  for (const [index, step] of steps.entries()) {
    const matches = step.matches(json, root);
    if (!matches) return undefined;
    if (step.many) {
      return steps
        .slice(index + 1)
        .reduce((found, next) => found.flatMap((each) => next.matches(each, root) ?? []), matches);
    }
    json = matches[0];
  }
  return json;
}

function childrenOf(json: Json): Json[] {
  return json instanceof Map ? [...json.values()] : Array.isArray(json) ? json : [];
}

function withDescendants(json: Json): Json[] {
  return json instanceof Map || Array.isArray(json) ? [json, ...childrenOf(json).flatMap(withDescendants)] : [];
}

const WILDCARD: Step = { many: true, key: WILDCARD_KEY, matches: childrenOf };
const DESCENDANTS: Step = { many: true, matches: withDescendants };

function single(pick: (json: Json) => Json | undefined, key?: string | number): Step {
  return {
    many: false,
    key,
    matches(json) {
      const picked = pick(json);
      return picked === undefined ? undefined : [picked];
    },
  };
}

/** Several names give one object that has those members. */
function memberStep(names: readonly string[]): Step {
  if (names.length === 1) return single((json) => (json instanceof Map ? json.get(names[0]) : undefined), names[0]);
  return single((json) =>
    json instanceof Map ? new Map([...json].filter(([name]) => names.includes(name))) : undefined,
  );
}

function indexStep(indices: readonly number[]): Step {
  const [first] = indices;
  if (indices.length === 1)
    return single((json) => (Array.isArray(json) ? json.at(first) : undefined), first < 0 ? undefined : first);
  return {
    many: true,
    matches: (json) =>
      Array.isArray(json) ? indices.map((index) => json.at(index)).filter((each) => each !== undefined) : undefined,
  };
}

function numericFunction(reduce: (numbers: number[]) => number): Step {
  return single((json) => {
    const numbers = Array.isArray(json) ? json.filter((each) => each instanceof JsonNumber).map(Number) : [];
    const result = numbers.length > 0 ? reduce(numbers) : Number.NaN;
    return Number.isFinite(result) ? new JsonNumber(formatDouble(result)) : undefined;
  });
}

const sum = (numbers: number[]): number => numbers.reduce((a, b) => a + b);
const LENGTH = single((json) =>
  json instanceof Map || Array.isArray(json) ? new JsonNumber(`${childrenOf(json).length}`) : null,
);

const FUNCTIONS = new Map([
  ["length", LENGTH],
  ["size", LENGTH],
  ["keys", single((json) => (json instanceof Map ? [...json.keys()] : null))],
  ["sum", numericFunction(sum)],
  ["avg", numericFunction((numbers) => sum(numbers) / numbers.length)],
  ["min", numericFunction((numbers) => numbers.reduce((a, b) => Math.min(a, b)))],
  ["max", numericFunction((numbers) => numbers.reduce((a, b) => Math.max(a, b)))],
]);

/** NaN if the two have no order. */
function order(a: Json | undefined, b: Json | undefined): number {
  if (a instanceof JsonNumber && b instanceof JsonNumber) return Number(a) - Number(b);
  if (typeof a === "string" && typeof b === "string") return a < b ? -1 : Number(a > b);
  return Number.NaN;
}

function equal(a: Json | undefined, b: Json | undefined): boolean {
  return order(a, b) === 0 || (a !== undefined && b !== undefined && printJson(a) === printJson(b));
}

const isAmong = (a: Json | undefined, b: Json | undefined): boolean =>
  Array.isArray(b) && b.some((each) => equal(a, each));

const COMPARISONS: Record<string, (a: Json | undefined, b: Json | undefined) => boolean> = {
  "==": equal,
  "!=": (a, b) => !equal(a, b),
  "<": (a, b) => order(a, b) < 0,
  "<=": (a, b) => order(a, b) <= 0,
  ">": (a, b) => order(a, b) > 0,
  ">=": (a, b) => order(a, b) >= 0,
  in: isAmong,
  nin: (a, b) => !isAmong(a, b),
};

const MAX_NESTING = 64;

class PathParser {
  private position = 0;
  private nesting = 0;

  constructor(
    private readonly text: string,
    private readonly whole: string,
  ) {}

  wholePath(): Step[] {
    const steps = this.steps(/[^.[( ]+/y);
    this.expect(/$/y);
    return steps;
  }

  private steps(namePattern: RegExp): Step[] {
    const steps: Step[] = [];
    for (;;) {
      const dots = this.accept(/\.\.?/y);
      if (dots === "..") steps.push(DESCENDANTS);
      if (this.accept(/\[\s*/y)) steps.push(this.bracketed());
      else if (dots) steps.push(this.named(this.expect(namePattern)));
      else return steps;
    }
  }

  private named(name: string): Step {
    if (!this.accept(/\(\)/y)) return name === "*" ? WILDCARD : memberStep([name]);
    return FUNCTIONS.get(name) ?? this.refuse(`the function ${name}()`);
  }

  private bracketed(): Step {
    const step = this.selector();
    this.expect(/\s*\]/y);
    return step;
  }

  private selector(): Step {
    if (this.accept(/\*/y)) return WILDCARD;
    if (this.accept(/\?/y)) {
      const holds = this.term();
      const candidates = (json: Json): Json[] | undefined =>
        Array.isArray(json) ? json : json instanceof Map ? [json] : undefined;
      return { many: true, matches: (json, root) => candidates(json)?.filter((each) => holds(each, root)) };
    }
    const bounds = this.accept(/(-?\d+)?\s*:\s*(-?\d+)?/y)?.split(":");
    if (bounds) {
      const [start, end] = bounds.map((bound) => (bound.trim() === "" ? undefined : Number(bound)));
      return { many: true, matches: (json) => (Array.isArray(json) ? json.slice(start, end) : undefined) };
    }
    if (/['"]/.test(this.text[this.position] ?? "")) return memberStep(this.list(() => this.quoted()));
    return indexStep(this.list(() => Number(this.expect(/-?\d+/y))));
  }

  private condition(): Condition {
    const alternatives = this.list(() => this.list(() => this.term(), /\s*&&/y), /\s*\|\|/y);
    return (current, root) => alternatives.some((terms) => terms.every((holds) => holds(current, root)));
  }

  private term(): Condition {
    if (++this.nesting > MAX_NESTING) this.refuse("so many terms");
    if (this.accept(/\s*!/y)) {
      const holds = this.term();
      return (current, root) => !holds(current, root);
    }
    if (this.accept(/\s*\(/y)) {
      const inner = this.condition();
      this.expect(/\s*\)/y);
      return inner;
    }
    const left = this.operand();
    const operator = this.accept(/\s*([=!<>]=|=~|[<>]|[a-z]+)/iy)
      ?.trim()
      .toLowerCase();
    if (!operator) return (current, root) => left(current, root) !== undefined;
    const compare = Object.hasOwn(COMPARISONS, operator)
      ? COMPARISONS[operator]
      : this.refuse(`the operator ${operator}`);
    const right = this.operand();
    return (current, root) => compare(left(current, root), right(current, root));
  }

  private operand(): Operand {
    const start = this.accept(/\s*[@$]/y)?.trim();
    if (!start) {
      const value = this.constant();
      return () => value;
    }
    const steps = this.steps(/[^.[\]() <>=!&|]+/y);
    return (current, root) => follow(steps, start === "@" ? current : root, root);
  }

  private constant(): Json {
    this.accept(/\s*/y);
    if (this.accept(/\[/y)) {
      if (++this.nesting > MAX_NESTING) this.refuse("so many terms");
      const elements = this.list(() => this.constant());
      this.expect(/\s*\]/y);
      return elements;
    }
    const bare = this.accept(/[\w.+-]+/y);
    const value = bare === undefined ? this.quoted() : parseJson(bare);
    if (value === undefined) throw new MalformedPath();
    return value;
  }

  private quoted(): string {
    const inside = this.expect(/'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*"/y)
      .slice(1, -1)
      .replaceAll("\\'", "'");
    return unescapeJson(inside) ?? inside;
  }

  private list<T>(item: () => T, separator = /\s*,\s*/y): T[] {
    const items = [item()];
    while (this.accept(separator)) items.push(item());
    return items;
  }

  private accept(pattern: RegExp): string | undefined {
    pattern.lastIndex = this.position;
    const found = pattern.exec(this.text)?.[0];
    this.position += found?.length ?? 0;
    return found;
  }

  private expect(pattern: RegExp): string {
    const found = this.accept(pattern);
    if (found === undefined) throw new MalformedPath();
    return found;
  }

  private refuse(feature: string): never {
    throw new UserError(`The JSON path ${quoteText(this.whole)} uses ${feature}, which is not supported.`);
  }
}
