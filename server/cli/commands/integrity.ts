/** `mtbin check`, `mtbin backup` and `mtbin restore`. */
import { resolve } from "node:path";
import { backupTo, type Copied, check, restore, UserError } from "../../../runtime/engine.ts";
import { print, printable } from "../terminal/terminal.ts";
import { loadPlugins } from "./plugins.ts";

export interface CheckFlags {
  readonly data: string;
  readonly deep?: boolean;
  readonly plugins?: string;
}

export async function checkCommand({ data, deep, plugins }: CheckFlags): Promise<void> {
  const { functions } = await loadPlugins(plugins);
  const { damage, tables, ...size } = await check(data, { deep, functions });
  const lines = [
    ...damage.map((problem) => ["damaged", problem]),
    ...tables.map(({ verdict, table, detail }) => [verdict, `${table}: ${detail}`]),
  ];
  await print(lines.map(([verdict, text]) => `${verdict.padEnd(10)}  ${printable(text)}\n`).join(""));
  const problems =
    damage.length + tables.filter(({ verdict }) => verdict === "different" || verdict === "unreadable").length;
  if (problems > 0) throw new UserError(`${inFull(data)} has ${counted(problems, "problem")}.`);
  await say(`${inFull(data)} is sound: checked its catalog and ${describe(size)}.`);
}

export async function backupCommand(target: string, { data }: { readonly data: string }): Promise<void> {
  await say(`Backed up ${resolve(data)} to ${inFull(target)}: ${describe(await backupTo(data, target))}.`);
}

export async function restoreCommand(target: string, { data }: { readonly data: string }): Promise<void> {
  const { asOf, ...copied } = await restore(target, data);
  const when = asOf ? `, as of ${asOf.toISOString()}` : "";
  await say(`Restored ${inFull(target)} to ${resolve(data)}${when}: ${describe(copied)}.`);
}

function inFull(path: string): string {
  return path.includes("://") ? path : resolve(path);
}

function say(text: string): Promise<void> {
  return print(`${printable(text)}\n`);
}

function describe({ files, bytes }: Copied): string {
  return `${counted(files, "file")}, ${counted(bytes, "byte")}`;
}

function counted(count: number, noun: string): string {
  return `${count.toLocaleString("en")} ${noun}${count === 1 ? "" : "s"}`;
}
