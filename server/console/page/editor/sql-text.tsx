import { highlightCode } from "@lezer/highlight";
import type { ComponentChild } from "preact";
import { useMemo } from "preact/hooks";
import { flinkSql, highlighter } from "./language.ts";

/** SQL to read, in the editor's colours. */
export function SqlText({ text }: { readonly text: string }) {
  const pieces = useMemo(() => {
    const found: ComponentChild[] = [];
    const add = (piece: string, classes: string) => found.push(classes ? <span class={classes}>{piece}</span> : piece);
    highlightCode(text, flinkSql.parser.parse(text), highlighter, add, () => found.push("\n"));
    return found;
  }, [text]);
  return <pre>{pieces}</pre>;
}
