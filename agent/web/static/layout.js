// Places a site on a grid, with material flowing to the right, and routes its pipes between the boxes.
// A unit is a product's tank with the areas that make it, one area to a row. An area that makes several
// products, or none, is a unit `alone`, and its pipes reach each product on a row that has no area.

export const handlesProducts = (area) => area.inputs.length + area.outputs.length > 0;

function readUnits(site) {
  const unit = (name, alone) => ({ name, alone, areas: [], feeds: [], to: [] });
  const products = new Map(site.products.map(({ name }) => [name, unit(name, false)]));
  const units = [...products.values()];
  for (const area of site.areas.filter(handlesProducts)) {
    const home = area.outputs.length === 1 ? products.get(area.outputs[0]) : unit(area.name, true);
    home.areas.push(area);
    if (!home.alone) continue;
    units.push(home);
    for (const name of area.outputs) products.get(name).feeds.push(home);
  }
  for (const one of units) {
    one.slots = one.areas.map((area) => ({ area, from: area.inputs.map((name) => products.get(name)) }));
    if (one.feeds.length) one.slots.push({ area: null, from: one.feeds });
    one.span = Math.max(1, one.slots.length);
    one.from = [...new Set(one.slots.flatMap(({ from }) => from))];
    for (const source of one.from) source.to.push(one);
  }
  return units;
}

/** Suppliers first. A recycle is cut where it returns to the unit that the flow reached first. */
function flowOrder(units) {
  const seen = new Set();
  const order = [];
  const visit = (unit) => {
    if (seen.has(unit)) return;
    seen.add(unit);
    [...unit.to].reverse().forEach(visit);
    order.push(unit);
  };
  [...units.filter((unit) => !unit.from.length).reverse(), ...units].forEach(visit);
  return order.reverse();
}

/** Each unit goes to the right of its suppliers, and further right if that column is full. */
function intoColumns(units, mostRows) {
  const columns = [];
  const ordered = flowOrder(units);
  const depth = new Map();
  const after = (unit, of) => Math.max(-1, ...unit.from.map((source) => of(source) ?? -1)) + 1;
  for (const unit of ordered)
    depth.set(
      unit,
      after(unit, (source) => depth.get(source)),
    );
  // A unit that feeds nothing can give up its place without pushing others along.
  ordered.sort((a, b) => depth.get(a) - depth.get(b) || !a.to.length - !b.to.length);
  for (const unit of ordered) {
    unit.column = after(unit, (source) => source.column);
    while (columns[unit.column] && height(columns[unit.column]) + unit.span > mostRows) unit.column += 1;
    columns[unit.column] ??= [];
    columns[unit.column].push(unit);
  }
  return columns;
}

const height = (column) => column.reduce((sum, unit) => sum + unit.span, 0);

/** Each unit goes as near as it can to the mean row of its neighbours, which keeps pipes short and uncrossed. */
function settle(column, rows, neighbours) {
  for (const unit of column) {
    const placed = neighbours(unit).filter((other) => other.row != null);
    unit.wish = placed.length ? placed.reduce((sum, other) => sum + other.row, 0) / placed.length : unit.row;
  }
  column.sort((a, b) => a.wish - b.wish);
  let edge = 0;
  for (const unit of column) {
    unit.row = Math.max(edge, Math.round(unit.wish));
    edge = unit.row + unit.span;
  }
  edge = rows;
  for (const unit of [...column].reverse()) edge = unit.row = Math.min(unit.row, edge - unit.span);
}

function intoRows(columns) {
  const rows = Math.max(...columns.map(height));
  const within = new Set(columns.flat());
  for (const column of columns)
    for (const [index, unit] of column.entries()) unit.row = ((index + 0.5) * rows) / column.length - 0.5;
  const sweep = (list, side) => {
    for (const column of list)
      settle(column, rows, (unit) => unit[side].filter((other) => within.has(other)));
  };
  for (let pass = 0; pass < 3; pass += 1) {
    sweep([...columns].reverse(), "to");
    sweep(columns, "from");
  }
  return rows;
}

/** {units, columns, rows}, where each unit has its column and first row. A long chain wraps like text. */
export function arrange(site) {
  const units = readUnits(site);
  const size = height(units);
  const columns = intoColumns(units, Math.ceil(Math.sqrt(2.4 * size)));
  const bands = Math.ceil(columns.length / Math.max(6, Math.ceil(Math.sqrt(1.3 * size))));
  const width = Math.ceil(columns.length / bands);
  let rows = 0;
  for (let first = 0; first < columns.length; first += width) {
    const band = columns.slice(first, first + width);
    const tall = intoRows(band);
    for (const unit of band.flat())
      Object.assign(unit, { column: unit.column - first, row: unit.row + rows });
    rows += tall;
  }
  return { units, columns: width, rows };
}

/** Gives pipes that share a stretch of a gap lanes of their own. Those from one tank share a lane. */
class Lanes {
  gaps = new Map();

  claim(gap, source, from, to) {
    if (!this.gaps.has(gap)) this.gaps.set(gap, new Map());
    const claims = this.gaps.get(gap);
    const claim = claims.get(source) ?? { low: Infinity, high: -Infinity };
    claims.set(
      source,
      Object.assign(claim, { low: Math.min(claim.low, from, to), high: Math.max(claim.high, from, to) }),
    );
    return claim;
  }

  /** Sets each claim's `across`, from 0 to 1. */
  share() {
    for (const claims of this.gaps.values()) {
      const ends = [];
      for (const claim of [...claims.values()].sort((a, b) => a.low - b.low)) {
        const free = ends.findIndex((end) => end < claim.low);
        claim.lane = free < 0 ? ends.length : free;
        ends[claim.lane] = claim.high;
      }
      for (const claim of claims.values()) claim.across = (claim.lane + 1) / (ends.length + 1);
    }
  }
}

/** Where an area's inputs enter, as shares of its height. Only a straight pipe takes the middle. */
function inlets(sources, column, row) {
  const straight = (source) => source.row === row && source.column === column - 1;
  const above = sources.filter(
    (source) => !straight(source) && (source.row < row || source.column !== column - 1),
  );
  const below = sources.filter((source) => !straight(source) && !above.includes(source));
  const spread = (list, source) => (list.indexOf(source) + 1) / (list.length + 1) / 2;
  return sources.map((s) =>
    straight(s) ? 0.5 : above.includes(s) ? spread(above, s) : 0.5 + spread(below, s),
  );
}

/**
 * One pipe for each input of each area, and for each output of an area that is alone, as {source, unit,
 * product, area, points}. Boxes measure `width` by `height`, and have gaps of `gapX` to their left and `gapY` above them.
 */
export function pipes({ units }, { width, height: tall, gapX, gapY }) {
  const left = (column) => gapX + column * (width + gapX);
  const top = (row) => gapY + row * (tall + gapY);
  const lanes = new Lanes();
  const routes = units.flatMap((unit) =>
    unit.slots.flatMap(({ area, from }, index) => {
      const [column, row] = [unit.column, unit.row + index];
      const sources = unit.from.filter((source) => from.includes(source));
      return inlets(sources, column, row).map((inlet, which) => {
        const source = sources[which];
        const near = source.column === column - 1;
        const out = lanes.claim(`x${source.column + 1}`, source, source.row, near ? row : row - 0.5);
        const along = !near && lanes.claim(`y${row}`, source, source.column + 1, column);
        const down = !near && lanes.claim(`x${column}`, source, row - 0.5, row);
        return { source, unit, area, column, row, inlet, out, along, down };
      });
    }),
  );
  lanes.share();
  // The right of each gap is kept free for arrowheads.
  const lane = (column, claim) => left(column) - gapX + claim.across * gapX * 0.82;
  return routes.map(({ source, unit, area, column, row, inlet, out, along, down }) => {
    const [startY, endY] = [top(source.row) + tall / 2, top(row) + tall * inlet];
    const x = lane(source.column + 1, out);
    const y = along && top(row) - gapY * (1 - along.across);
    const middle = along
      ? [
          [x, y],
          [lane(column, down), y],
          [lane(column, down), endY],
        ]
      : [[x, endY]];
    const points = [[left(source.column) + width, startY], [x, startY], ...middle, [left(column), endY]];
    const [product, user] = source.alone ? [unit, source] : [source, area];
    return { source, unit, product: product.name, area: user.name, points };
  });
}
