import { afterEach, beforeEach, expect, test } from "bun:test";
import {
  budgetOfNewThread,
  bufferBytes,
  closeAccountsOf,
  MemoryAccount,
  poolBytes,
  setMemoryBudget,
} from "../../core/memory.ts";

const GB = 2 ** 30;
const usual = { ...budgetOfNewThread(), thread: -1, ancestor: -1 };

beforeEach(() => {
  setMemoryBudget({ bytes: 8 * GB, accounts: new Int32Array(usual.accounts.length) });
});
afterEach(() => setMemoryBudget(usual));

function holding(kind, share) {
  const account = new MemoryAccount(kind);
  account.hold(poolBytes() * share);
  return account;
}
const shareOf = (account) => Number((account.allowedBytes / poolBytes()).toFixed(3));

test("a holder may have what the others leave, and an equal share with those that can give back", () => {
  using large = holding("elastic", 0.9);
  expect(shareOf(large)).toBe(1);
  using small = holding("elastic", 0.1);
  expect([large, small].map(shareOf)).toEqual([0.9, 0.5]);
  using query = holding("fixed", 0.3);
  expect([large, small, query].map(shareOf)).toEqual([0.6, 0.35, 0.45]);
});

test("what cannot be given back leaves the others a little", () => {
  using _query = holding("fixed", 2);
  expect(new MemoryAccount("elastic").allowedBytes).toBe(Math.floor(poolBytes() / 16));
});

test("an account is closed by its holder, or with its thread or that thread's ancestor", () => {
  using watcher = holding("elastic", 0.1);
  const query = holding("fixed", 0.5);
  query[Symbol.dispose]();
  query.hold(GB);
  expect(shareOf(watcher)).toBe(1);

  const worker = budgetOfNewThread();
  setMemoryBudget(worker);
  const own = holding("fixed", 0.25);
  setMemoryBudget(budgetOfNewThread());
  const side = holding("fixed", 0.25);
  expect([watcher, own, side].map(shareOf)).toEqual([0.5, 0.65, 0.65]);
  closeAccountsOf(worker);
  expect(shareOf(watcher)).toBe(1);
  for (const account of [own, side]) account[Symbol.dispose]();
});

test("buffers shrink with a small budget, but not to nothing", () => {
  const sizes = [8 * GB, GB, 1].map((bytes) => {
    setMemoryBudget({ bytes });
    return bufferBytes(64);
  });
  expect(sizes).toEqual([64, 32, 4]);
});
