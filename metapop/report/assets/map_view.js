// Which part of the network is in view, and where each site lies in it. Scales are pixels a km.
class MapView {
  static MOST_SITES_TO_SPREAD = 500;

  constructor({ x, y, area, outlines }) {
    Object.assign(this, { x, y, area, outlines });
    // Small sites come last, to be drawn on top of large ones.
    this.sites = x.map((_, k) => k).filter((k) => x[k] !== null).sort((a, b) => area[b] - area[a]);
    this.typicalArea = area[this.sites[this.sites.length >> 1]] || 1;
    this.typicalRadius = Math.min(Math.max(62 / Math.sqrt(this.sites.length), 1.6), 7);
  }

  showWhole(width, height) {
    const extent = (values) =>
      this.sites.reduce(([low, high], k) => [Math.min(low, values[k]), Math.max(high, values[k])], [Infinity, -Infinity]);
    const [[west, east], [south, north]] = [extent(this.x), extent(this.y)];
    const fitting = 0.84 * Math.min(width / (east - west), height / (north - south));
    Object.assign(this, { width, height, east: (west + east) / 2, north: (south + north) / 2 });
    this.wholeScale = Number.isFinite(fitting) ? fitting : width;
    this.setScale(this.wholeScale);
  }

  across = (km) => this.width / 2 + (km - this.east) * this.scale;
  down = (km) => this.height / 2 - (km - this.north) * this.scale;
  center = (k) => [this.across(this.x[k]) + this.shiftAcross[k], this.down(this.y[k]) + this.shiftDown[k]];

  radius(k) {
    const relative = this.area[k] > 0 ? Math.min(Math.max((this.area[k] / this.typicalArea) ** 0.25, 0.5), 2.6) : 1;
    return this.typicalRadius * relative * Math.min((this.scale / this.wholeScale) ** 0.4, 7 / this.typicalRadius);
  }

  // Once a site's own outline is larger than its circle, the outline is drawn.
  outlineRadius = (k) => (this.outlines?.[k].length ? Math.sqrt(this.area[k] / 100 / Math.PI) * this.scale : 0);
  isOutlined = (k) => this.outlineRadius(k) > this.radius(k);

  setScale(scale) {
    this.scale = Math.min(Math.max(scale, this.wholeScale / 2), this.wholeScale * 4096);
    [this.shiftAcross, this.shiftDown] = [0, 1].map(() => new Float64Array(this.x.length));
    if (this.sites.length <= MapView.MOST_SITES_TO_SPREAD) this.spread();
  }

  // Push overlapping circles apart, so that none hides another.
  spread() {
    const circles = this.sites.filter((k) => !this.isOutlined(k));
    const [left, top] = [0, 1].map((axis) => circles.map((k) => this.center(k)[axis]));
    const radii = circles.map((k) => this.radius(k));
    for (let round = 0, moved = true; moved && round < 80; round++) {
      moved = false;
      for (let a = 0; a < circles.length; a++) {
        for (let b = 0; b < a; b++) {
          const [across, down, room] = [left[a] - left[b], top[a] - top[b], radii[a] + radii[b]];
          if (across * across + down * down >= room * room) continue;
          // A slight turn lets a row of sites, or two at one point, fan out.
          const angle = Math.atan2(down, across) + 0.2 * Math.sin(a + 2 * b);
          const push = (room + 0.5 - Math.hypot(across, down)) / 2;
          for (const [k, sign] of [[a, 1], [b, -1]]) {
            left[k] += sign * push * Math.cos(angle);
            top[k] += sign * push * Math.sin(angle);
          }
          moved = true;
        }
      }
    }
    circles.forEach((k, a) => {
      this.shiftAcross[k] = left[a] - this.across(this.x[k]);
      this.shiftDown[k] = top[a] - this.down(this.y[k]);
    });
  }

  move(right, down) {
    this.east -= right / this.scale;
    this.north += down / this.scale;
  }

  // The point under `left` and `top` stays where it is.
  zoom(factor, left, top) {
    this.move(this.width / 2 - left, this.height / 2 - top);
    this.setScale(this.scale * factor);
    this.move(left - this.width / 2, top - this.height / 2);
  }

  centerOn(k) {
    const [left, top] = this.center(k);
    this.move(this.width / 2 - left, this.height / 2 - top);
  }

  gap(k, left, top) {
    const [across, down] = this.center(k);
    return Math.hypot(across - left, down - top);
  }

  nearest(left, top, among = this.sites) {
    return among.reduce((best, k) => (best === null || this.gap(k, left, top) < this.gap(best, left, top) ? k : best), null);
  }

  siteAt(left, top) {
    const reaches = (k) => this.gap(k, left, top) < Math.max(this.radius(k), this.outlineRadius(k)) + 6;
    return this.nearest(left, top, this.sites.filter(reaches));
  }
}
