/** Arrays as Postgres and its clients write them. */

const ARRAY_BOUNDS = /^(?:\[-?\d+:-?\d+\])+=/;
const ARRAY_TOKEN = /\s*(?:([{},])|"((?:[^"\\]|\\.)*)"|((?:[^{},"\\]|\\.)+))/gsy;

export type ArrayItem = string | null | ArrayItem[];

/** Such as `{1,NULL}` or `[0:1]={{"a b"},{c}}`. Our arrays start at 1, so the bounds are dropped. Undefined if it is no array. */
export function parseArray(written: string): ArrayItem[] | undefined {
  const text = written.trim().replace(ARRAY_BOUNDS, "");
  const open: ArrayItem[][] = [[]];
  let usedLength = 0;
  for (const [token, mark, quoted, bare] of text.matchAll(ARRAY_TOKEN)) {
    const items = open.at(-1);
    if (!items) break;
    usedLength += token.length;
    if (mark === "{") {
      const inner: ArrayItem[] = [];
      items.push(inner);
      open.push(inner);
    } else if (mark === "}") {
      open.pop();
    } else if (!mark) {
      items.push(bare?.trim().toUpperCase() === "NULL" ? null : unescaped(quoted ?? bare.trim()));
    }
  }
  const isWhole = usedLength === text.length && open.length === 1 && open[0].length === 1;
  return isWhole && Array.isArray(open[0][0]) ? open[0][0] : undefined;
}

function unescaped(text: string): string {
  return text.includes("\\") ? text.replace(/\\(.)/gs, "$1") : text;
}
