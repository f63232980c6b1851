import { expect, test } from "bun:test";
import { inOrder, inParallel } from "../../../runtime/system/parallel.ts";

const FORMS = { inParallel, inOrder: (...args) => Array.fromAsync(inOrder(...args)) };

test.each(Object.keys(FORMS))(
  "%s keeps the order and its bound, and leaves nothing running after a failure",
  async (form) => {
    let [running, most, begun] = [0, 0, 0];
    const work = async (n) => {
      begun++;
      most = Math.max(most, ++running);
      await Bun.sleep(Math.abs(n));
      running--;
      if (n < 0) throw new Error("negative");
      return n;
    };
    expect([await FORMS[form]([5, 1, 3, 0, 2], 3, work), most]).toEqual([[5, 1, 3, 0, 2], 3]);
    begun = 0;
    await expect(FORMS[form]([-1, 20, 20, 1, 1, 1], 3, work)).rejects.toThrow("negative");
    expect([running, begun]).toEqual([0, 3]);
  },
);
