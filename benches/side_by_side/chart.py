"""The table as an SVG picture."""

import math
from html import escape

Group = tuple[str, dict[str, float]]

WIDTH, LEFT, RIGHT, ROW = 720, 120, 60, 22
# The bars begin here, so that nginx's own has a length.
LEAST = 0.5


def bars(groups: list[Group]) -> str:
    most = max(ratio for _, ratios in groups for ratio in ratios.values())

    def x_of(ratio: float) -> float:
        share = math.log(max(ratio, LEAST) / LEAST) / math.log(most / LEAST)
        return LEFT + share * (WIDTH - LEFT - RIGHT)

    caption = "CPU for each call, as a multiple of plain nginx (log scale; shorter is better)"
    parts, y = [f'<text x="16" y="26" fill="#57606a">{caption}</text>'], 34
    for title, ratios in groups:
        y += ROW + 6
        parts.append(f'<text x="16" y="{y}" font-weight="600">{escape(title)}</text>')
        for name, ratio in sorted(ratios.items(), key=lambda pair: pair[1]):
            y += ROW
            colour = "#4f46e5" if name == "Chaperone" else "#afb8c1"
            end, label = x_of(ratio), f"{ratio:,.{1 if ratio < 10 else 0}f}"
            parts += [
                f'<text x="{LEFT - 8}" y="{y}" text-anchor="end">{escape(name)}</text>',
                f'<rect x="{LEFT}" y="{y - 12}" width="{end - LEFT:.0f}" height="15" rx="2" '
                f'fill="{colour}"/>',
                f'<text x="{end + 6:.0f}" y="{y}">{label}</text>',
            ]
    return "\n".join(
        [
            f'<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 {WIDTH} {y + 20}" '
            f'width="{WIDTH}" font-family="system-ui, sans-serif" font-size="13" fill="#1f2328">',
            '<rect width="100%" height="100%" rx="8" fill="#fff"/>',
            *parts,
            "</svg>\n",
        ]
    )
