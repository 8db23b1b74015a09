const ROW = 28;
const LABELS = 270;
const BARS = 380;

/** Horizontal bars for values around 0 to 1, as SVG. Highlighted bars are this package's. */
export function barChart(title, bars) {
  const rows = bars
    .toSorted((a, b) => b.value - a.value)
    .map(({ label, value, highlight }, index) => {
      const y = 64 + index * ROW;
      const width = Math.round(value * BARS);
      return `<text x="${LABELS - 10}" y="${y + 14}" text-anchor="end">${label}</text>
<rect x="${LABELS}" y="${y}" width="${width}" height="19" fill="${highlight ? '#1f6feb' : '#afb8c1'}"/>
<text x="${LABELS + width + 6}" y="${y + 14}">${value.toFixed(2)}</text>`;
    });
  return `<svg xmlns="http://www.w3.org/2000/svg" role="img" width="${LABELS + BARS + 70}" height="${76 + bars.length * ROW}" font-family="sans-serif" font-size="13" fill="#1f2328">
<title>${title}</title>
<rect width="100%" height="100%" fill="#fff"/>
<text x="16" y="26" font-size="15" font-weight="bold">${title}</text>
<text x="16" y="46" fill="#1f6feb">Blue: keycloak-enforcer</text>
${rows.join('\n')}
</svg>
`;
}
