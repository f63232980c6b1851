/** A definition is shown to anyone with a grant on it, so its secrets are masked: in its options, and in its hints. */
import { masked } from "../../../core/secrets.ts";
import type { Option } from "../../../core/sql/ast/query.ts";
import { rewriteTree } from "../../../core/sql/ast/tree.ts";
import { parseScript } from "../../../core/sql/grammar/parser.ts";
import { printStatement } from "../../../core/sql/print/printer.ts";
import type { Options } from "../../connectors/connector/connector.ts";

export function withoutSecrets(options: Options): Options {
  return Object.fromEntries(Object.entries(options).map(([key, value]) => [key, masked(key, value)]));
}

/** `text` is a CREATE statement. */
export function definitionWithoutSecrets(text: string): string {
  const mask = (node: { readonly kind?: string; readonly options?: readonly Partial<Option>[] }): typeof node => {
    const options = node.options?.map((option) =>
      option.key && option.value ? { ...option, value: masked(option.key, option.value) } : option,
    );
    return options ? { ...node, options } : node;
  };
  return printStatement(rewriteTree(parseScript(text)[0], mask));
}
