import { answers, refusals } from "./cases.ts";

answers("constructing and reaching in", [
  ["ARRAY[1, 2.5, NULL]", "[1.0, 2.5, NULL]", "ARRAY<DECIMAL(11, 1)>"],
  ["MAP['one', 1, 'three', 3, 'one', 4]", "{one=4, three=3}", "MAP<VARCHAR(5) NOT NULL, INT NOT NULL>"],
  ["ROW(1, 'a')", "(1, a)", "ROW<`EXPR$0` INT NOT NULL, `EXPR$1` CHAR(1) NOT NULL>"],
  ["CAST(ROW(1, 'a') AS ROW<n INT, s STRING>).s", "a"],
  ["ARRAY[ARRAY[1, 2][2], ARRAY[1, 2][3], ARRAY[1, 2][1 - 1]]", "[2, NULL, NULL]"],
  ["MAP[1, 'x'][CAST(1 AS BIGINT)]", "x"],
  ["MAP['a', 1]['ab']", null],
  ["CARDINALITY(MAP[1, 2]) + ELEMENT(ARRAY[5])", "6"],
  ["TYPEOF(ARRAY[1.5])", "ARRAY<DECIMAL(2, 1) NOT NULL> NOT NULL"],
  ["TYPEOF(CAST(NULL AS STRING), TRUE)", "VARCHAR(2147483647)"],
]);

answers("arrays", [
  ["ARRAY_CONTAINS(ARRAY[1, NULL], NULL)", "TRUE"],
  ["ARRAY_CONTAINS(ARRAY['a'], 'abc')", "FALSE"],
  ["ARRAY_CONTAINS(CAST(NULL AS ARRAY<INT>), 1)", null],
  ["ARRAY_POSITION(ARRAY[1, 2], 2.0)", "2"],
  ["ARRAY_POSITION(ARRAY[1, NULL], NULL)", null],
  ["ARRAY_REMOVE(ARRAY[1, NULL, 1], NULL)", "[1, 1]"],
  ["ARRAY_PREPEND(ARRAY_APPEND(ARRAY[1], NULL), 0)", "[0, 1, NULL]", "ARRAY<INT>"],
  ["ARRAY_CONCAT(ARRAY[ARRAY[1]], ARRAY[ARRAY[2.5]])", "[[1.0], [2.5]]"],
  ["ARRAY_UNION(ARRAY[2, NULL, 2], ARRAY[NULL, 1])", "[2, NULL, 1]"],
  ["ARRAY_EXCEPT(ARRAY[1, 1, 2, 2], ARRAY[1])", "[2]"],
  ["ARRAY_INTERSECT(ARRAY[1, 1, 2, 3], ARRAY[2, 1, 1])", "[1, 2]"],
  ["ARRAY_DISTINCT(ARRAY[ARRAY['a,b'], ARRAY['a', 'b'], ARRAY['a,b']])", "[[a,b], [a, b]]"],
  ["ARRAY_SLICE(ARRAY[1, 2, 3, 4, 5], -3, -2)", "[3, 4]"],
  ["ARRAY_SLICE(ARRAY[1, 2, 3], 0, 0)", "[1]"],
  ["ARRAY_SLICE(ARRAY[1, 2, 3], -9, -8)", "[]"],
  ["ARRAY_SORT(ARRAY[2, NULL, 10])", "[NULL, 2, 10]"],
  ["ARRAY_SORT(ARRAY[1, NULL, 2], FALSE, TRUE)", "[NULL, 2, 1]"],
  ["ARRAY_REVERSE(ARRAY[ARRAY_MIN(ARRAY[2, NULL, 1]), ARRAY_MAX(ARRAY[2, NULL, 1])])", "[2, 1]"],
  ["ARRAY_JOIN(ARRAY['a', NULL, ''], '-') || ARRAY_JOIN(ARRAY['b', NULL], '-', '?')", "a-b-?"],
]);

answers("maps", [
  ["MAP_KEYS(MAP['z', 1, 'a', 2])", "[z, a]"],
  ["MAP_VALUES(MAP['z', 1, 'a', 2])", "[1, 2]"],
  ["MAP_ENTRIES(MAP['z', 1])", "[(z, 1)]", "ARRAY<ROW<`key` CHAR(1) NOT NULL, `value` INT NOT NULL>>"],
  ["MAP_FROM_ARRAYS(ARRAY['z', 'a', 'z'], ARRAY[1, 2, 3])", "{z=3, a=2}"],
  ["MAP_UNION(MAP['z', 1, 'b', 2], MAP['a', 3, 'z', 4])", "{a=3, z=4, b=2}"],
  ["STR_TO_MAP('one=1,two=2,three=3,four,five=5=5,,')", "{two=2, three=3, five=5=5, four=NULL, one=1}"],
  ["STR_TO_MAP('a:1; b:2', ';\\s*', ':')", "{a=1, b=2}"],
  ["STR_TO_MAP('')", "{}"],
]);

const TWENTY = "SPLIT('t,s,r,q,p,a,o,n,m,l,t,k,j,i,h,g,a,f,e,s', ',')";

answers("long lists, and elements that are not equal byte for byte", [
  [`ARRAY_JOIN(ARRAY_SORT(${TWENTY}, FALSE), '')`, "ttssrqponmlkjihgfeaa"],
  [`ARRAY_JOIN(ARRAY_DISTINCT(${TWENTY}), '')`, "tsrqpaonmlkjihgfe"],
  [`ARRAY_JOIN(ARRAY_EXCEPT(${TWENTY}, SPLIT('asrqponmlk', '')), '')`, "tjihgfe"],
  ["ARRAY_SORT(ARRAY[SQRT(-1), 2E0, NULL, -1E0], TRUE, FALSE)", "[-1.0, 2.0, NaN, NULL]"],
  ["ARRAY_POSITION(ARRAY[1E0, -(0E0)], 0E0)", "2"],
  ["ARRAY_MAX(ARRAY['ｚ', '😀'])", "😀"],
  ["ARRAY_SORT(ARRAY[ARRAY[2], ARRAY[1, 5], ARRAY[-1], ARRAY[1]])", "[[-1], [1], [1, 5], [2]]"],
  ["ARRAY_MIN(ARRAY[CAST(18446744073709551616 AS DECIMAL(30, 0)), -1, 5])", "-1"],
]);

refusals([
  ["ARRAY[1, 'a']", "Cannot apply 'ARRAY'"],
  ["ARRAY[1][0]", "numbered from 1"],
  ["ELEMENT(ARRAY[1, 2])", "it has 2"],
  ["ARRAY_JOIN(ARRAY[1], '-')", "Cannot apply 'ARRAY_JOIN'"],
  ["MAP_FROM_ARRAYS(ARRAY[1], ARRAY[1, 2])", "1 keys but 2 values"],
  ["STR_TO_MAP('a', '(', '=')", "not a regular expression"],
]);
