// Where a device's lights go, in mm from its centre. As on a screen, y runs down.

const LARGEST_MM = 17;
const ALONE_MM = 24;
const GRID_MM = 160;

/** A light for each heart-sound sensor. If any has no position, they are set out in rows. */
export function layOut(channels) {
  const sensors = channels.filter(({ role }) => role === "pcg");
  const places = new Set(sensors.map(({ position_mm }) => String(position_mm)));
  const isPlaced = sensors.every(({ position_mm }) => position_mm) && places.size === sensors.length;
  const columns = Math.ceil(Math.sqrt(sensors.length));
  const pitch_mm = Math.min(2.4 * LARGEST_MM, GRID_MM / columns);
  const inRows = (index) => [
    pitch_mm * ((index % columns) - (columns - 1) / 2),
    pitch_mm * ((Math.ceil(sensors.length / columns) - 1) / 2 - Math.floor(index / columns)),
  ];
  const lights = sensors.map(({ name, position_mm }, index) => {
    const [x, up] = isPlaced ? position_mm : inRows(index);
    return { name, x, y: -up };
  });

  const pairs = lights.flatMap((a, index) => lights.slice(0, index).map((b) => [a, b]));
  const gap_mm = ([a, b]) => Math.hypot(a.x - b.x, a.y - b.y);
  const closest_mm = pairs.reduce((least, pair) => Math.min(least, gap_mm(pair)), Infinity);
  return {
    lights,
    radius_mm: pairs.length ? Math.min(LARGEST_MM, 0.44 * closest_mm) : ALONE_MM,
    neighbours: pairs.filter((pair) => gap_mm(pair) < 1.6 * closest_mm),
  };
}
