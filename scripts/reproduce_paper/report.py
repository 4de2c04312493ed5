"""What one experiment leaves behind: Markdown on standard output and in a file, figures, and checked claims."""

from pathlib import Path

from rmep_large.plots.canvas import matplotlib_module

# Inches for one panel.
PANEL = (4.8, 3.6)


class Report:
    def __init__(self, folder: Path, name: str, quick: bool) -> None:
        self.folder, self.name, self.quick = folder, name, quick
        self.lines: list[str] = []
        self.failures: list[str] = []
        self.say(f"# {name}{' (quick: smaller than in the paper)' if quick else ''}")

    def say(self, text: str) -> None:
        self.lines.append(text)
        print(text, end="\n\n", flush=True)

    def table(self, header: list[str], rows: list[list[str]]) -> None:
        self.say("\n".join(f"| {' | '.join(row)} |" for row in (header, ["---"] * len(header), *rows)))

    def check(self, holds: bool, claim: str) -> None:
        self.say(f"{'Holds' if holds else 'FAILS'}: {claim}.")
        if not holds:
            self.failures.append(claim)

    def panels(self, rows: int, columns: int):
        size = (PANEL[0] * columns, PANEL[1] * rows)
        figure = matplotlib_module("figure").Figure(figsize=size, layout="constrained")
        return figure, figure.subplots(rows, columns, squeeze=False)

    def figure(self, figure, name: str) -> None:
        figure.savefig(self.folder / f"{name}.png", dpi=50 if self.quick else 110)
        self.say(f"![{name}]({name}.png)")

    def save(self) -> None:
        (self.folder / f"{self.name}.md").write_text("\n\n".join(self.lines) + "\n", encoding="utf-8")
