import { RE2JS } from "re2js";
import { didYouMean, UserError } from "./errors.ts";
import { namesSecretVariable, revealed } from "./secrets.ts";

/** Typed access to a table's options. It remembers every name asked for, so the rest can be refused. */
export class OptionReader {
  constructor(
    private readonly options: Readonly<Record<string, string>>,
    private readonly prefix = "",
    private readonly known = new Set<string>(),
    /** One for each option that is accepted but has no effect. */
    readonly warnings: string[] = [],
  ) {}

  /** The options that start with `prefix`, such as a format's. */
  under(prefix: string): OptionReader {
    return new OptionReader(this.options, this.fullName(prefix), this.known, this.warnings);
  }

  fullName(name: string): string {
    return this.prefix + name;
  }

  /** Those that are set, without the prefix. */
  namesUnder(prefix: string): string[] {
    const start = this.fullName(prefix);
    return Object.keys(this.options).flatMap((key) => (key.startsWith(start) ? key.slice(start.length) : []));
  }

  text(name: string): string | undefined {
    const text = this.written(name);
    if (text === undefined || !namesSecretVariable(text)) return text;
    throw new UserError(`The option '${this.fullName(name)}' is no secret, so it cannot come from the environment.`);
  }

  /** With what it takes from the environment. No message may quote it. */
  secret(name: string): string | undefined {
    const text = this.written(name);
    return text && revealed(text);
  }

  written(name: string): string | undefined {
    const key = this.fullName(name);
    this.known.add(key);
    return Object.hasOwn(this.options, key) ? this.options[key] : undefined;
  }

  required(name: string): string {
    const text = this.text(name);
    if (text !== undefined) return text;
    const near = Object.keys(this.options).find(
      (key) => didYouMean(key, [this.fullName(name)]) && !this.known.has(key),
    );
    throw new UserError(`The option '${this.fullName(name)}' is missing.${near ? ` Is '${near}' meant for it?` : ""}`);
  }

  /** `parse` returns undefined, or throws a UserError, for text that is not what `expected` says. */
  parsed<T>(name: string, expected: string, parse: (text: string) => T | undefined): T | undefined {
    const text = this.text(name);
    if (text === undefined) return undefined;
    try {
      const value = parse(text);
      if (value !== undefined) return value;
    } catch (error) {
      if (!(error instanceof UserError)) throw error;
    }
    throw new UserError(
      `The option '${this.fullName(name)}' must be ${expected}, ${text ? `not '${text}'` : "and is empty"}.`,
    );
  }

  /** One of `choices`, in any letter case. */
  choice<const T extends string>(name: string, choices: readonly T[]): T | undefined {
    return this.parsed(name, choices.map((choice) => `'${choice}'`).join(" or "), (text) =>
      choices.find((choice) => choice.toLowerCase() === text.trim().toLowerCase()),
    );
  }

  boolean(name: string): boolean | undefined {
    const choice = this.choice(name, ["true", "false"]);
    return choice && choice === "true";
  }

  integer(name: string, least: number): number | undefined {
    return this.parsed(name, `a whole number of at least ${least}`, (text) =>
      /^\s*[+-]?\d+\s*$/.test(text) && Number(text) >= least ? Number(text) : undefined,
    );
  }

  pattern(name: string): RE2JS | undefined {
    return this.parsed(name, "a regular expression", (text) => {
      try {
        return RE2JS.compile(text);
      } catch {
        return undefined;
      }
    });
  }

  /** Accepts options that have no effect, with a warning for each that is set. A final `*` stands for any ending. */
  ignore(names: readonly string[], reason: string): void {
    for (const name of names) {
      const pattern = this.fullName(name);
      const keys = pattern.endsWith("*")
        ? Object.keys(this.options).filter((key) => key.startsWith(pattern.slice(0, -1)))
        : [pattern];
      for (const key of keys) {
        if (Object.hasOwn(this.options, key) && !this.known.has(key)) {
          this.warnings.push(`The option '${key}' has no effect: ${reason}.`);
        }
        this.known.add(key);
      }
    }
  }

  /** Call it last. `owner` says whose options these are, such as "the datagen connector". */
  refuseUnknown(owner: string): void {
    const unknown = Object.keys(this.options).find((key) => !this.known.has(key));
    if (unknown === undefined) return;
    const ending = unknown.slice(unknown.indexOf(".") + 1);
    const sameEnding = [...this.known].find((key) => key.endsWith(`.${ending}`));
    const advice = didYouMean(unknown, this.known) || (sameEnding ? ` Did you mean '${sameEnding}'?` : "");
    throw new UserError(`Unknown option '${unknown}' for ${owner}.${advice}`);
  }
}
