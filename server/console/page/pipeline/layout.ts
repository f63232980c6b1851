/** Places the tables from left to right, each after those that it reads. */
import { Graph, layout, type Point } from "@dagrejs/dagre";
import type { Table } from "../data/catalog.ts";
import { shownName } from "../data/names.ts";

const WIDTH = 236;
/** With a name of one line. */
const HEIGHTS = { materialized: 104, plain: 60 };
/** The room for a name's line in the style sheet's `.node-name`, less a letter that may not fit at its end. */
const NAME_LINE = { width: 176, height: 20 };

export interface Box {
  readonly left: number;
  readonly top: number;
  readonly width: number;
  readonly height: number;
}

export interface Layout {
  readonly width: number;
  readonly height: number;
  readonly boxes: ReadonlyMap<string, Box>;
  /** Each with the outline of an SVG path. */
  readonly edges: readonly { readonly from: string; readonly to: string; readonly path: string }[];
}

export function layOut(tables: readonly Table[]): Layout {
  const graph = new Graph().setGraph({ rankdir: "LR", nodesep: 22, ranksep: 56, marginx: 24, marginy: 28 });
  const ruler = new OffscreenCanvas(0, 0).getContext("2d") as OffscreenCanvasRenderingContext2D;
  ruler.font = `bold ${getComputedStyle(document.body).fontSize} ${getComputedStyle(document.body).fontFamily}`;
  for (const { id, name, health } of tables) {
    const furtherLines = Math.floor(ruler.measureText(shownName(name)).width / NAME_LINE.width);
    const height = (health ? HEIGHTS.materialized : HEIGHTS.plain) + furtherLines * NAME_LINE.height;
    graph.setNode(id, { width: WIDTH, height });
  }
  for (const { id, sourceIds } of tables) {
    for (const source of sourceIds) if (graph.hasNode(source) && source !== id) graph.setEdge(source, id, {});
  }
  layout(graph);
  const boxes = tables.map(({ id }): [string, Box] => {
    const { x, y, width, height } = graph.node(id);
    return [id, { left: x - width / 2, top: y - height / 2, width, height }];
  });
  const edges = graph.edges().map(({ v: from, w: to }) => {
    const [source, target] = [graph.node(from), graph.node(to)];
    // Of dagre's points, only those that lead past another rank's tables are needed.
    const passed: Point[] = graph
      .edge(from, to)
      .points.slice(1, -1)
      .filter((_: Point, index: number) => index % 2 === 1);
    return { from, to, path: pathThrough([source, ...passed, target]) };
  });
  return { width: graph.graph().width ?? 0, height: graph.graph().height ?? 0, boxes: new Map(boxes), edges };
}

/** Level beside each rank of tables, and curved in the gaps between them. */
function pathThrough(centres: readonly Point[]): string {
  const half = (Math.sign(centres[1].x - centres[0].x) * WIDTH) / 2;
  const steps = centres.slice(1).map((to, index) => {
    const from = centres[index];
    const middle = (from.x + to.x) / 2;
    return `${index === 0 ? "M" : "L"}${from.x + half},${from.y}C${middle},${from.y} ${middle},${to.y} ${to.x - half},${to.y}`;
  });
  return steps.join("");
}
