/**
 * Finds the cheapest order of a graph's joins, by dynamic programming over the sets of its members. Every order stores
 * each member once, so an order costs what it stores of the results in between. Of each size only the most promising
 * sets go on, which leaves the search exact for up to eight members and keeps it quick for thirty.
 *
 * A join with no key is made only where the graph leaves no choice, however small its sides are today.
 */

import { spend } from "../../effort.ts";
import { call, isCallOf } from "../../functions/calls/call.ts";
import { type ColumnRef, columnsRead, type Expr } from "../../types/expression.ts";
import { costOfAllPairs, storedBytes } from "../cost/cost.ts";
import { type Estimator, renumbered } from "../cost/estimate.ts";
import { afterFilter, afterJoin, type Equality, type Estimate } from "../cost/selectivity.ts";
import type { JoinType } from "../nodes/plan.ts";
import { equivalencesOf, type JoinGraph, type Member, type Order } from "./graph.ts";

/** So many sets go on in all, shared evenly among the sizes. */
const KEPT_SETS = 600;
/** For each set that goes on, so many are estimated. */
const ESTIMATED_PER_KEPT = 4;
/** Estimates are rough, so the written order stands unless another costs less than this share of it. */
const WORTHWHILE_SHARE = 0.8;

export type JoinTree = Member | JoinStep;

export interface JoinStep {
  readonly type: JoinType;
  readonly left: JoinTree;
  readonly right: JoinTree;
  readonly condition: readonly Expr[];
  /** The terms that read an attached member, and so must see its padding. */
  readonly filter: readonly Expr[];
}

/** A set of members, with a bit for each. */
type Members = number;

/** The cheapest way that is known to join some members. */
interface Joined {
  readonly members: Members;
  readonly tree: JoinTree;
  /** Of the columns that are still needed. */
  readonly estimate: Estimate;
  readonly cost: number;
  /** That cost, and that of storing the result in a further join. */
  readonly costAsInput: number;
}

interface Term {
  readonly expr: Expr;
  readonly reads: Members;
  /** Set for an equality: what each operand reads. */
  readonly operands?: readonly Members[];
}

interface Pairing {
  readonly left: Joined;
  readonly right: Joined;
  readonly cost: number;
}

/** The graph has no term of a single member that is not attached. */
export function cheapestOrder(graph: JoinGraph, estimate: Estimator): { tree: JoinTree; isAsWritten: boolean } {
  const search = new Search(graph, estimate);
  const written = search.following(graph.written);
  const best = graph.members.length > 2 ? search.cheapest() : written;
  const isAsWritten = best.cost >= written.cost * WORTHWHILE_SHARE;
  return { tree: (isAsWritten ? written : best).tree, isAsWritten };
}

class Search {
  readonly #singles: readonly Joined[];
  readonly #owners = new Map<number, Members>();
  readonly #terms: readonly Term[];
  /**
   * The first column that is at hand serves as the key. So each lists first those that the result needs anyway, and then
   * those of the larger members, which are the likeliest to hold the other parts of a key of several columns.
   */
  readonly #classes: readonly { readonly columns: readonly ColumnRef[]; readonly reads: Members }[];
  /** The terms of each attached member, and the other members that they read. */
  readonly #attachments = new Map<Members, { type: JoinType; terms: readonly Term[]; needs: Members }>();
  /** By column, the members that must have been joined before it can be dropped. */
  readonly #neededUntil = new Map<number, Members>();

  constructor(graph: JoinGraph, estimate: Estimator) {
    const { members } = graph;
    for (const [at, { columns }] of members.entries()) for (const column of columns) this.#owners.set(column, 1 << at);
    const outputs = new Set(columnsRead(...graph.outputs));
    for (const column of outputs) this.#neededUntil.set(column, -1);
    const { classes, others } = equivalencesOf(graph);
    this.#terms = others.map((expr) => this.#term(expr, 0));
    const rowsOf = ({ index }: ColumnRef): number =>
      estimate((members.find(({ columns }) => columns.includes(index)) as Member).plan).rows;
    this.#classes = classes.map((columns) => ({
      columns: columns.toSorted(
        (a, b) => Number(outputs.has(b.index)) - Number(outputs.has(a.index)) || rowsOf(b) - rowsOf(a),
      ),
      reads: this.#membersRead(...columns),
    }));
    for (const [at, { attachment }] of members.entries()) {
      if (!attachment) continue;
      const terms = attachment.terms.map((expr) => this.#term(expr, 1 << at));
      const needs = this.#membersRead(...attachment.terms) & ~(1 << at);
      this.#attachments.set(1 << at, { type: attachment.type, terms, needs });
    }
    this.#singles = members.map((member, at) => ({
      members: 1 << at,
      tree: member,
      estimate: renumbered(estimate(member.plan), (column) => member.columns[column]),
      cost: 0,
      costAsInput: 0,
    }));
  }

  following(order: Order): Joined {
    if (typeof order === "number") return this.#singles[order];
    return this.#join(this.#pairing(this.following(order[0]), this.following(order[1])));
  }

  cheapest(): Joined {
    const count = this.#singles.length;
    const kept = Math.floor(KEPT_SETS / count);
    const bySize = [[], this.#singles];
    for (let size = 2; size <= count; size++) {
      const related = this.#pairings(bySize, size, (a, b) => this.#areRelated(a, b));
      const pairings = related.length > 0 ? related : this.#pairings(bySize, size, () => true);
      const cheapest = pairings.sort((a, b) => a.cost - b.cost).slice(0, kept * ESTIMATED_PER_KEPT);
      const joined = cheapest.map((pairing) => this.#join(pairing));
      bySize.push(joined.sort((a, b) => a.costAsInput - b.costAsInput).slice(0, kept));
    }
    return bySize[count][0];
  }

  /** The cheapest for each set of this size. An attached member goes on the right, and otherwise the smaller side does. */
  #pairings(
    bySize: readonly (readonly Joined[])[],
    size: number,
    isWanted: (left: Members, right: Members) => boolean,
  ): Pairing[] {
    const best = new Map<Members, Pairing>();
    for (let smaller = 1; smaller <= size / 2; smaller++) {
      for (const a of bySize[size - smaller]) {
        spend(bySize[smaller].length);
        for (const b of bySize[smaller]) {
          if (a.members & b.members || this.#attachments.has(a.members)) continue;
          const needs = this.#attachments.get(b.members)?.needs;
          if (needs === undefined ? !isWanted(a.members, b.members) : needs & ~a.members) continue;
          const isSwapped = needs === undefined && a.estimate.rows < b.estimate.rows;
          const pairing = isSwapped ? this.#pairing(b, a) : this.#pairing(a, b);
          const members = a.members | b.members;
          if (pairing.cost < (best.get(members)?.cost ?? Infinity)) best.set(members, pairing);
        }
      }
    }
    return [...best.values()];
  }

  #pairing(left: Joined, right: Joined): Pairing {
    const pairsCost = this.#haveKey(left.members, right.members) ? 0 : costOfAllPairs(left.estimate, right.estimate);
    return { left, right, cost: left.costAsInput + right.costAsInput + pairsCost };
  }

  #areRelated(a: Members, b: Members): boolean {
    return this.#haveKey(a, b) || this.#isIsland(a) || this.#isIsland(b);
  }

  #haveKey(left: Members, right: Members): boolean {
    const terms = this.#attachments.get(right)?.terms ?? this.#terms;
    return (
      this.#classes.some(({ reads }) => reads & left && reads & right) ||
      terms.some((term) => leftOperand(term, left, right) !== undefined)
    );
  }

  /** Whether no equality leads out of the set. */
  #isIsland(members: Members): boolean {
    const leadsOut = ({ reads }: Pick<Term, "reads">): boolean => (reads & members) !== 0 && !within(reads, members);
    return !this.#classes.some(leadsOut) && !this.#terms.some((term) => term.operands && leadsOut(term));
  }

  #join({ left, right, cost }: Pairing): Joined {
    spend(left.estimate.columns.size + right.estimate.columns.size);
    const members = left.members | right.members;
    const attachment = this.#attachments.get(right.members);
    const due = this.#terms.filter(
      ({ reads }) => within(reads, members) && !within(reads, left.members) && (attachment || reads & left.members),
    );
    const keys: Equality[] = [];
    const condition: Expr[] = [];
    for (const { columns } of this.#classes) {
      const [own, other] = [this.#firstAtHand(columns, left.members), this.#firstAtHand(columns, right.members)];
      if (!own || !other) continue;
      keys.push({ left: own, right: other });
      condition.push(call("=", [own, other]));
    }
    const rest: Expr[] = [];
    for (const term of attachment?.terms ?? due) {
      const { expr } = term;
      const at = leftOperand(term, left.members, right.members);
      if (at !== undefined && expr.kind === "call") keys.push({ left: expr.args[at], right: expr.args[1 - at] });
      else rest.push(expr);
      condition.push(expr);
    }
    const type = attachment?.type ?? "inner";
    const filter = attachment ? due.map(({ expr }) => expr) : [];
    const estimate = this.#narrowed(
      afterFilter(afterJoin(type, left.estimate, right.estimate, keys, rest), filter),
      members,
    );
    const tree = { type, left: left.tree, right: right.tree, condition, filter };
    return { members, tree, estimate, cost, costAsInput: cost + storedBytes(estimate) };
  }

  #narrowed({ rows, columns }: Estimate, members: Members): Estimate {
    const keys = this.#classes.map((one) => !within(one.reads, members) && this.#firstAtHand(one.columns, members));
    const isNeeded = (column: number): boolean =>
      !within(this.#neededUntil.get(column) ?? 0, members) || keys.some((key) => key && key.index === column);
    return { rows, columns: new Map(columns.entries().filter(([column]) => isNeeded(column))) };
  }

  #firstAtHand(columns: readonly ColumnRef[], members: Members): ColumnRef | undefined {
    return columns.find(({ index }) => (this.#owners.get(index) ?? 0) & members);
  }

  /** `attached` is the member whose join it belongs to, if any. */
  #term(expr: Expr, attached: Members): Term {
    const reads = this.#membersRead(expr);
    for (const column of columnsRead(expr)) {
      this.#neededUntil.set(column, (this.#neededUntil.get(column) ?? 0) | reads | attached);
    }
    const isEquality = isCallOf(expr, "=", "IS NOT DISTINCT FROM");
    return { expr, reads, operands: isEquality ? expr.args.map((arg) => this.#membersRead(arg)) : undefined };
  }

  #membersRead(...exprs: readonly Expr[]): Members {
    return columnsRead(...exprs).reduce((members, column) => members | (this.#owners.get(column) ?? 0), 0);
  }
}

function within(members: Members, all: Members): boolean {
  return (members & ~all) === 0;
}

/** If the term can be a key between the two sides, which of its operands is the left side's. */
function leftOperand({ operands }: Term, left: Members, right: Members): 0 | 1 | undefined {
  if (!operands || operands[0] === 0 || operands[1] === 0) return undefined;
  if (within(operands[0], left) && within(operands[1], right)) return 0;
  return within(operands[1], left) && within(operands[0], right) ? 1 : undefined;
}
